//! Entries: writing them, finding them, and taking them back.

mod api;
mod candidates;
mod canvass;
mod directory;
mod domains;
mod entry;
mod evidence;
mod export;
mod federated_search;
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
pub use federated_search::Scout;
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
    peers::Peers,
    registry::{Registry, Services},
    replica::{Courier, Replica, Version},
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

/// The parts of this feature that others use.
#[derive(Clone)]
pub struct KnowledgeParts {
    pub knowledge: Rc<Knowledge>,
    pub writer: Rc<EntryWriter>,
}

pub async fn open(services: &Services, keeps_copies: bool, registry: &mut Registry) -> Result<KnowledgeParts> {
    let replica = &services.replica;
    if replica.storage.is_outdated() {
        upgrade::upgrade(&replica.storage, replica.agent()).await?;
    }
    let knowledge = Rc::new(Knowledge {
        replica: replica.clone(),
        peers: services.peers.clone(),
        courier: services.courier.clone(),
        index: Rc::new(Index::load(&replica.storage).await?),
        feed: Rc::default(),
        directory: Rc::default(),
        semantics: Rc::default(),
        keeps_copies,
        verified: Verified::default(),
    });
    replica.add_view(knowledge.index.clone());
    replica.add_view(Rc::new(OwnTexts { agent: replica.agent() }));
    let writer = Rc::new(EntryWriter::new(knowledge.clone()));
    api::register(&knowledge, &writer, &mut registry.requests);
    Ok(KnowledgeParts { knowledge, writer })
}

impl Knowledge {
    pub fn add_server_views(&self) {
        self.replica.add_view(self.semantics.clone());
        if self.peers.serving.listens() {
            self.replica.add_view(self.feed.clone());
            self.replica.add_view(self.directory.clone());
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
