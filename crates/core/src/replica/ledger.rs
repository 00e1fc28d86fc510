//! The ledger: a mesh's genesis, all of its grants, and the roster that follows from them.
//!
//! The log lists each grant after those that it depends on, so a peer can take it a page at a time.

use std::{cell::OnceCell, rc::Rc};

use nocturne_protocol::{
    Code, Error, Result, limits,
    order::sorted,
    ports::{Row, Timestamp},
    record::{Hash, MeshId, OperatorId, PublicKey, Signed},
    trust::{Genesis, Grant, GrantSet, Label, MemberStatus, Roster},
};

use super::{
    grant_queue::GrantQueue,
    source::RecordSource,
    storage::Storage,
    table::{Batch, Table},
};

const GENESIS_KEY: &str = "genesis";

#[derive(Clone)]
pub struct Ledger {
    pub genesis: Signed,
    pub grant_set: GrantSet,
    pub roster: Roster,
    pub log: Vec<LogEntry>,
    /// How often the roster has been built anew, which is the only way for anyone to lose a place in it.
    pub rebuilds: u64,
    /// All snapshots of one ledger share the queue, so that noting a delivery copies nothing.
    pub queue: Rc<GrantQueue>,
    digest: OnceCell<Hash>,
}

#[derive(Clone)]
pub struct LogEntry {
    pub grant: Rc<Grant>,
    /// This is kept only in memory, so that a grant is not sent back to the peer that it came from.
    pub source: RecordSource,
}

impl Ledger {
    /// Makes a ledger with those of the grants that are valid in the mesh.
    pub fn new(genesis: Signed, grants: &[Rc<Grant>]) -> Result<Self> {
        let grant_set = GrantSet::new(MeshId(genesis.hash().0), Genesis::read(&genesis)?);
        let roster = Roster::new(&grant_set, &[]);
        let mut ledger = Self {
            genesis,
            grant_set,
            roster,
            log: Vec::new(),
            rebuilds: 0,
            queue: Rc::default(),
            digest: OnceCell::new(),
        };
        ledger.add_grants(grants);
        Ok(ledger)
    }

    /// Reads the stored ledger. A node that is in no mesh has none.
    pub(super) async fn load(storage: &Storage) -> Result<Option<Self>> {
        let Some(genesis) = storage.get(Table::Meta, GENESIS_KEY).await? else { return Ok(None) };
        let mut grants = Vec::new();
        let read = |(_, stored): Row| {
            grants.push(Grant::read(Signed::from_stored(&stored)?).map_err(Error::damaged)?);
            Ok(())
        };
        storage.for_each(Table::Grant, 1000, read).await?;
        let mut ledger = Self::new(Signed::from_stored(&genesis)?, &[])?;
        ledger.extend(grants, RecordSource::Local);
        ledger.queue = Rc::new(GrantQueue::load(storage).await?);
        Ok(Some(ledger))
    }

    /// Adds those of the grants that are new and valid. It writes nothing, so it is for a ledger that is not stored
    /// yet.
    pub fn add_grants(&mut self, grants: &[Rc<Grant>]) {
        self.extend(self.grant_set.admissible(grants), RecordSource::Local);
    }

    /// Adds the whole ledger to a batch.
    pub fn stage_whole(&self, batch: &mut Batch) -> Result<()> {
        batch.put(Table::Meta, GENESIS_KEY, self.genesis.to_stored()?);
        self.queue.stage(None, batch)?;
        for (position, grant) in self.grants().enumerate() {
            stage_grant(position, grant, batch)?;
        }
        Ok(())
    }

    /// Adds to the batch those of the grants that are new and valid, and returns them. The caller passes them to
    /// [`extend`](Self::extend) once they are written.
    pub(super) fn stage(&self, offered: &[Rc<Grant>], batch: &mut Batch) -> Result<Vec<Rc<Grant>>> {
        let new = self.grant_set.admissible(offered);
        for (position, grant) in (self.log.len()..).zip(&new) {
            // Founders have a higher limit, so that they can still revoke whoever has filled the ledger.
            let is_founder = self.roster.active_operator(&grant.issuer).is_some_and(|issuer| issuer.depth == 0);
            let limit = if is_founder { 2 * limits::GRANTS } else { limits::GRANTS };
            if position >= limit {
                return Err(Code::TooLarge.error(format!("a mesh can have {} trust records at most", limits::GRANTS)));
            }
            stage_grant(position, grant, batch)?;
        }
        Ok(new)
    }

    /// Appends grants to the log. The roster is extended in place, unless one of them can put someone out.
    pub(super) fn extend(&mut self, grants: Vec<Rc<Grant>>, source: RecordSource) {
        let mut is_roster_current = true;
        for grant in grants {
            self.grant_set.add(grant.clone());
            is_roster_current = is_roster_current && self.roster.extend(&grant, &self.grant_set);
            self.digest.take();
            self.log.push(LogEntry { grant, source });
        }
        if !is_roster_current {
            self.roster = Roster::new(&self.grant_set, &[]);
            self.rebuilds += 1;
        }
    }

    pub fn grants(&self) -> impl Iterator<Item = &Rc<Grant>> {
        self.log.iter().map(|entry| &entry.grant)
    }

    pub fn get(&self, hash: &Hash) -> Option<&Signed> {
        Some(&self.grant_set.get(hash)?.signed)
    }

    /// Returns the grants that this node has signed and no server has yet.
    pub fn queued_grants(&self) -> Vec<&Grant> {
        let entries = self.queue.items().into_iter().flat_map(|positions| self.log.get(positions).unwrap_or_default());
        entries.map(|entry| &*entry.grant).collect()
    }

    /// Returns a hash that is the same at two nodes that have the same grants.
    ///
    /// An XOR could be kept up more cheaply, but a member could then sign grants that cancel out its own revocation.
    pub fn digest(&self) -> Hash {
        *self.digest.get_or_init(|| {
            let hashes = sorted(self.grants().map(|grant| grant.hash().0), Ord::cmp);
            Hash::of(&[hashes.as_flattened()])
        })
    }

    /// Returns when the mesh was founded, by its founder's clock.
    pub(super) fn founded_at(&self) -> Timestamp {
        Genesis::read(&self.genesis).map(|genesis| genesis.published).unwrap_or_default()
    }

    /// Returns the roster as it would be with these further grants. See [`Roster::new`] for `decisive`.
    pub fn roster_with(&self, grants: &[Rc<Grant>], decisive: &[Hash]) -> Roster {
        let mut grant_set = self.grant_set.clone();
        for grant in self.grant_set.admissible(grants) {
            grant_set.add(grant);
        }
        Roster::new(&grant_set, decisive)
    }

    /// Returns an operator's label, which is that of its first agent, or else of any that it has certified.
    pub fn label_of(&self, id: &OperatorId) -> Option<Label> {
        if let Some(agent) = self.roster.operator(id).and_then(|operator| self.roster.author(operator.agents.first()?))
        {
            return Some(agent.label.clone());
        }
        self.grant_set.issued_by(id).iter().find_map(|grant| Some(grant.as_certificate()?.label.clone()))
    }

    /// Returns an agent's label, even if the agent has been revoked and its entries are hidden.
    pub fn label_of_agent(&self, key: &PublicKey) -> Option<Label> {
        if let Some(agent) = self.roster.author(key) {
            return Some(agent.label.clone());
        }
        let mut certificates = self.log.iter().rev().filter_map(|entry| entry.grant.as_certificate());
        certificates.find(|certificate| certificate.agent == *key).map(|certificate| certificate.label.clone())
    }

    pub fn is_revoked(&self, id: &OperatorId) -> bool {
        self.roster.status(id, &self.grant_set) == MemberStatus::Revoked
    }

    /// Returns the grants that prove an agent's membership to someone who has only the genesis.
    pub fn chain(&self, agent: &PublicKey) -> impl Iterator<Item = &Signed> + use<'_> {
        self.roster.membership_chain(agent, &self.grant_set).into_iter().map(|grant| &grant.signed)
    }
}

fn stage_grant(position: usize, grant: &Grant, batch: &mut Batch) -> Result<()> {
    batch.put(Table::Grant, (position as u64).to_be_bytes(), grant.signed.to_stored()?);
    Ok(())
}
