//! Tells the clients that have subscribed what happens.

use std::{
    cell::RefCell,
    rc::{Rc, Weak},
};

use super::session::Client;
use crate::{
    Result,
    api::{Entry, Event, HostMessage},
    record::Visibility,
    replica::{Batch, Change, Commit, Replica, View},
};

#[derive(Default)]
pub struct Events {
    subscribers: RefCell<Vec<Weak<Client>>>,
    replica: RefCell<Weak<Replica>>,
}

impl Events {
    pub fn watch(&self, replica: &Rc<Replica>) {
        self.replica.replace(Rc::downgrade(replica));
    }

    pub(super) fn subscribe(&self, client: &Rc<Client>) {
        let mut subscribers = self.subscribers.borrow_mut();
        subscribers.retain(|other| other.upgrade().is_some_and(|other| !Rc::ptr_eq(&other, client)));
        subscribers.push(Rc::downgrade(client));
    }

    pub fn emit(&self, event: &Event) {
        self.clients().iter().for_each(|client| client.send(&HostMessage::Event { event }));
    }

    fn clients(&self) -> Vec<Rc<Client>> {
        self.subscribers.borrow().iter().filter_map(Weak::upgrade).collect()
    }
}

impl View for Events {
    fn stage<'a>(&'a self, changes: &'a [Change], _: &mut Batch) -> Result<Commit<'a>> {
        Ok(Box::new(move || {
            let Some(replica) = self.replica.borrow().upgrade().filter(|_| !self.clients().is_empty()) else { return };
            let lessons = changes.iter().filter_map(|change| change.after.as_ref()?.lesson());
            let listed = lessons.filter(|it| it.visibility == Visibility::Public || it.author == replica.agent());
            for entry in listed.filter_map(|lesson| Entry::new(lesson, 0.0, &replica)) {
                self.emit(&Event::Entry(Box::new(entry)));
            }
        }))
    }
}
