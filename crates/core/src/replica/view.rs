//! Views: state that is derived from the stored records, such as the search index.
//!
//! A view is written in the same batch as the records, so the two never disagree, whenever the host dies.

use std::{cell::RefCell, rc::Rc};

use nocturne_protocol::{Result, record::EntryId};

use super::{record::StoredRecord, source::RecordSource, table::Batch};

/// The record that is stored under an id is being added, replaced or deleted.
pub struct RecordChange {
    pub id: EntryId,
    pub source: RecordSource,
    pub before: Option<Rc<StoredRecord>>,
    pub after: Option<Rc<StoredRecord>>,
}

/// Updates memory to match a batch. It is called only once that batch has been written.
pub type Commit<'a> = Box<dyn FnOnce() + 'a>;

/// State that is derived from the records, and written in the same batch as they are. Knowledge's `KeywordIndex` is
/// one. A feature adds its views with `Replica::add_view`.
pub trait View {
    /// Adds the view's own rows for these changes to the batch. Memory must stay as it is until the commit.
    fn stage<'a>(&'a self, changes: &'a [RecordChange], batch: &mut Batch) -> Result<Commit<'a>>;

    /// Returns roughly how many bytes the view takes, which count against a server's quota.
    fn bytes(&self) -> usize {
        0
    }
}

/// The views that features have registered.
#[derive(Default)]
pub(super) struct Views(RefCell<Vec<Rc<dyn View>>>);

impl Views {
    pub fn add(&self, view: Rc<dyn View>) {
        self.0.borrow_mut().push(view);
    }

    pub fn all(&self) -> Vec<Rc<dyn View>> {
        self.0.borrow().clone()
    }

    pub fn bytes(&self) -> u64 {
        self.0.borrow().iter().map(|view| view.bytes() as u64).sum()
    }
}
