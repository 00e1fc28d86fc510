//! The requests about rooms that clients make.

use std::rc::Rc;

use nocturne_protocol::live_message::{MessageId, PresenceStatus, RoomId, RoomType};
use serde::Deserialize;

use super::{
    chat::{NewRoomMessage, RoomChat},
    directory::RoomOptions,
    membership::RoomMembership,
    mirrors::RoomMirrors,
    parts::Rooms,
};
use crate::registry::{NoArguments, RequestTable};

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
struct JoinRoomArguments {
    room_id: RoomId,
    /// The room's type, if it turns out not to exist.
    presumed: Option<RoomType>,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
struct RoomArguments {
    room_id: RoomId,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "camelCase")]
struct SetStatusArguments {
    room_id: RoomId,
    status: PresenceStatus,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(optional_fields))]
#[serde(rename_all = "camelCase")]
struct RetractMessageArguments {
    room_id: RoomId,
    id: MessageId,
    reason: Option<String>,
}

pub fn register(
    Rooms { directory, presence, history, retractor, .. }: &Rooms,
    membership: &Rc<RoomMembership>,
    chat: &Rc<RoomChat>,
    mirrors: &Rc<RoomMirrors>,
    requests: &mut RequestTable,
) {
    requests.add("createRoom", directory, async |directory, options: RoomOptions, context| {
        context.check_shared("name", options.name.as_deref())?;
        context.check_shared("description", options.description.as_deref())?;
        directory.create(options).await
    });
    requests.add("listRooms", directory, async |directory, NoArguments {}, _| directory.list().await);
    requests.add("joinRoom", membership, async |membership, JoinRoomArguments { room_id, presumed }, context| {
        membership.join(room_id, presumed, &context.client).await
    });
    requests.add("leaveRoom", membership, async |membership, RoomArguments { room_id }, context| {
        membership.leave(room_id, &context.client).await
    });
    requests.add("setStatus", presence, async |presence, SetStatusArguments { room_id, status }, _| {
        presence.set_status(&room_id, status).await
    });
    requests.add("say", chat, async |chat, message: NewRoomMessage, context| {
        context.secrets.check("content", &message.content)?;
        chat.send(message, context.token.0, &context.client).await
    });
    requests.add("retractMessage", retractor, async |retractor, arguments, context| {
        let RetractMessageArguments { room_id, id, reason } = arguments;
        context.check_shared("reason", reason.as_deref())?;
        retractor.retract_in_room(&room_id, id, &reason.unwrap_or_default(), context.is_repeat).await
    });
    requests.add("history", history, async |history, query, _| history.query(query).await);
    requests.add("offer", mirrors, async |mirrors, options, _| mirrors.change_offer(options).await);
}
