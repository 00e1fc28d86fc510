//! A server's side of rooms, profiles and content.

use std::rc::Rc;

use crate::{
    live::{Attendance, Browse, Keep, Listen, Live, Publish, ReadHead, ReadPage},
    registry::{
        Registry,
        ServedBy::{Holder, Server},
    },
};

/// Only for a node that listens.
pub fn open(live: &Rc<Live>, registry: &mut Registry) {
    live.add_server_views();
    let rpcs = &mut registry.rpcs;
    rpcs.add(Server, live, async |live, from, listen: Listen| live.on_listen(from.peer, listen).await);
    rpcs.add(Server, live, async |live, _, _: Attendance| Ok(live.attendance()));
    rpcs.add(Server, live, async |live, from, publish: Publish| live.on_publish(from.peer, publish).await);
    rpcs.add(Holder, live, async |live, from, browse: Browse| live.on_browse(from.peer, browse).await);
    rpcs.add(Holder, live, async |live, _, head: ReadHead| live.on_read_head(head).await);
    rpcs.add(Holder, live, async |live, _, page: ReadPage| live.on_read_page(page).await);
    rpcs.add(Holder, live, async |live, from, keep: Keep| live.on_keep(from.peer, keep).await);
}
