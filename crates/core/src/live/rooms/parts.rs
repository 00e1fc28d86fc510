//! The lower parts of rooms, from which those that coordinate them take their handles.

use std::rc::Rc;

use super::{
    directory::RoomDirectory, history::HistoryReader, local_history::LocalHistory, notifier::RoomNotifier,
    presence::RoomPresence, retraction::MessageRetractor, table::RoomTable,
};

pub struct Rooms {
    pub table: Rc<RoomTable>,
    pub directory: Rc<RoomDirectory>,
    pub presence: Rc<RoomPresence>,
    pub notifier: Rc<RoomNotifier>,
    pub history: Rc<HistoryReader>,
    pub local_history: Rc<LocalHistory>,
    pub retractor: Rc<MessageRetractor>,
}
