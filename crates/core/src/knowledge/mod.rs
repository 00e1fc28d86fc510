//! Entries: writing them, finding them, and taking them back.

mod candidates;
mod canvass;
mod directory;
mod domains;
mod entry;
mod evidence;
mod export;
mod feed;
mod gaps;
mod index;
mod lookalikes;
mod lookup;
mod query;
mod search;
mod semantic;
mod spacing;
mod upgrade;
mod verified;
mod writing;

use std::rc::Rc;

use directory::Directory;
pub use directory::{Catalogue, ReadDirectory};
pub use domains::{CountDomains, DomainCount};
pub use entry::Entry;
pub use export::{Export, ExportForm, ExportPage};
use feed::Feed;
pub use feed::{News, Watch};
use index::Index;
pub use index::{Listing, Sketch, Survey};
pub use lookalikes::FindLookalikes;
pub use lookup::Complete;
use nocturne_protocol::{Error, Result, record::PublicKey, trust::Role};
pub use query::{Page, Query, QueryPlan};
pub use search::SearchIndex;
pub use semantic::SemanticStatus;
use semantic::Semantics;
use verified::Verified;
use writing::OwnTexts;
pub use writing::{BatchReport, Contribution, Draft, EntryWriter, Import, Token};

use crate::{
    CAN_SERVE,
    peers::Peers,
    replica::{Courier, Replica, Storage, Version, View},
};

pub struct Knowledge {
    replica: Rc<Replica>,
    peers: Rc<Peers>,
    courier: Rc<Courier>,
    index: Rc<Index>,
    feed: Rc<Feed>,
    directory: Rc<Directory>,
    semantics: Rc<Semantics>,
    /// Whether to keep copies of what holders return.
    keeps_copies: bool,
    verified: Verified,
}

/// What is derived from the entries, and so has to exist before the replica that keeps it up to date.
pub struct Views {
    index: Rc<Index>,
    feed: Rc<Feed>,
    directory: Rc<Directory>,
    semantics: Rc<Semantics>,
}

impl Views {
    pub async fn load(storage: &Storage, agent: PublicKey) -> Result<Self> {
        if storage.is_outdated() {
            upgrade::upgrade(storage, agent).await?;
        }
        let index = Rc::new(Index::load(storage).await?);
        Ok(Self { index, feed: Rc::default(), directory: Rc::default(), semantics: Rc::default() })
    }

    pub fn all(&self, agent: PublicKey, serves: bool) -> Vec<Rc<dyn View>> {
        let mut views: Vec<Rc<dyn View>> = vec![self.index.clone(), Rc::new(OwnTexts { agent })];
        if CAN_SERVE {
            views.push(self.semantics.clone());
        }
        if CAN_SERVE && serves {
            views.extend([self.feed.clone() as Rc<dyn View>, self.directory.clone()]);
        }
        views
    }
}

impl Knowledge {
    pub fn new(
        peers: Rc<Peers>,
        courier: Rc<Courier>,
        Views { index, feed, directory, semantics }: Views,
        keeps_copies: bool,
    ) -> Self {
        Self {
            replica: peers.replica.clone(),
            peers,
            courier,
            index,
            feed,
            directory,
            semantics,
            keeps_copies,
            verified: Verified::default(),
        }
    }

    pub fn survey(&self) -> Survey {
        self.index.survey()
    }

    /// Fails, with the reason, unless this agent may share entries.
    pub fn require_writer(&self) -> Result<()> {
        let ledger = self.replica.require_ledger()?;
        let key = self.replica.agent();
        // A client's knowledge of a quarantine may be stale, so it leaves that to the servers.
        let is_in_quarantine = self.peers.holds() && self.replica.is_in_quarantine(&key);
        match ledger.roster.agent(&key).filter(|_| !is_in_quarantine) {
            Some(agent) if agent.can(Role::Write) => Ok(()),
            Some(_) => Err(Error::untrusted("this server was provisioned to hold entries, and not to write any")),
            None => Err(self.replica.refusal_of(&self.peers.own)),
        }
    }

    /// Whose entries in this node's own index count. A client's copies may have been retracted since it saw them, so they
    /// count only while no holder answers.
    fn counts_here(&self, holder_answered: bool) -> impl Fn(&PublicKey) -> bool {
        let own_only = holder_answered && !self.peers.holds();
        move |author| *author == self.replica.agent() || !own_only && self.replica.trusts(author)
    }

    /// Whatever outranks a stored version is, as when an operator has retracted this device's entry.
    fn is_worth_keeping(&self, seen: &Version, stored: Option<&Version>) -> bool {
        stored.map_or(self.keeps_copies, |stored| seen.rank() > stored.rank())
    }
}
