//! The lower parts of rooms, from which those that coordinate them take their handles.

use std::rc::Rc;

use super::{
    directory::RoomDirectory, history::HistoryReader, notifier::RoomNotifier, presence::RoomPresence,
    retraction::MessageRetractor, table::RoomTable,
};

pub struct Rooms {
    pub table: Rc<RoomTable>,
    pub directory: Rc<RoomDirectory>,
    pub presence: Rc<RoomPresence>,
    pub notifier: Rc<RoomNotifier>,
    pub history: Rc<HistoryReader>,
    pub retractor: Rc<MessageRetractor>,
}
