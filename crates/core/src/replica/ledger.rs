//! The mesh's trust records, and the roster that follows from them.
//!
//! The log lists each grant after those that it depends on, so a peer can take it a page at a time.

mod queue;

use std::{cell::OnceCell, rc::Rc};

use nocturne_protocol::{
    Code, Error, Result, limits,
    order::sorted,
    record::{Hash, MeshId, OperatorId, PublicKey, Signed},
    trust::{Acts, Genesis, Grant, Label, MemberStatus, Roster},
};
use queue::GrantQueue;

use super::{Batch, Source, Storage, Table};

const GENESIS_KEY: &str = "genesis";

#[derive(Clone)]
pub struct Ledger {
    pub genesis: Signed,
    pub acts: Acts,
    pub roster: Roster,
    pub log: Vec<Logged>,
    digest: OnceCell<Hash>,
    /// Goes up when the roster is built anew, which is the only way for anyone to lose a place in it.
    pub rebuilds: u64,
    /// Snapshots of one ledger share it, so that noting a delivery copies nothing.
    pub queue: Rc<GrantQueue>,
}

#[derive(Clone)]
pub struct Logged {
    pub grant: Rc<Grant>,
    /// Remembered until the node stops, so that a grant is not sent back to where it came from.
    pub source: Source,
}

impl Ledger {
    /// With those of the grants that can be let in.
    pub fn new(genesis: Signed, grants: &[Rc<Grant>]) -> Result<Self> {
        let acts = Acts::new(MeshId(genesis.hash().0), Genesis::read(&genesis)?);
        let roster = Roster::new(&acts, &[]);
        let mut ledger =
            Self { genesis, acts, roster, log: Vec::new(), digest: OnceCell::new(), rebuilds: 0, queue: Rc::default() };
        ledger.absorb(grants);
        Ok(ledger)
    }

    /// For a ledger that is not stored yet.
    pub fn absorb(&mut self, grants: &[Rc<Grant>]) {
        self.extend(self.acts.select(grants), Source::Local);
    }

    pub fn grants(&self) -> impl Iterator<Item = &Rc<Grant>> {
        self.log.iter().map(|logged| &logged.grant)
    }

    /// Returns the grants that this node has signed and no server has yet.
    pub fn queued_grants(&self) -> Vec<&Grant> {
        let logged = self.queue.items().into_iter().flat_map(|positions| self.log.get(positions).unwrap_or_default());
        logged.map(|logged| &*logged.grant).collect()
    }

    /// The same at two nodes that have the same grants. An XOR could be kept up more cheaply, but a member could then sign
    /// grants that cancel out its own revocation.
    pub fn digest(&self) -> Hash {
        let hashes = || sorted(self.grants().map(|grant| grant.hash().0), Ord::cmp);
        *self.digest.get_or_init(|| Hash::of(&[hashes().as_flattened()]))
    }

    pub(super) async fn load(storage: &Storage) -> Result<Option<Self>> {
        let Some(genesis) = storage.get(Table::Meta, GENESIS_KEY).await? else { return Ok(None) };
        let mut grants = Vec::new();
        let read = |(_, stored): (_, Vec<u8>)| {
            grants.push(Grant::read(Signed::from_stored(&stored)?).map_err(Error::damaged)?);
            Ok(())
        };
        storage.for_each(Table::Grant, 1000, read).await?;
        let mut ledger = Self::new(Signed::from_stored(&genesis)?, &[])?;
        ledger.extend(grants, Source::Local);
        ledger.queue = Rc::new(GrantQueue::load(storage).await?);
        Ok(Some(ledger))
    }

    pub fn stage_whole(&self, batch: &mut Batch) -> Result<()> {
        batch.put(Table::Meta, GENESIS_KEY, self.genesis.to_stored()?);
        self.queue.stage(None, batch)?;
        self.log.iter().enumerate().try_for_each(|(position, logged)| stage(position, &logged.grant, batch))
    }

    /// Returns those of the grants that are new and can be let in, for [`extend`](Self::extend) once they are written.
    pub(super) fn stage(&self, offered: &[Rc<Grant>], batch: &mut Batch) -> Result<Vec<Rc<Grant>>> {
        let new = self.acts.select(offered);
        for (position, grant) in (self.log.len()..).zip(&new) {
            let is_founder = self.roster.member(&grant.issuer).is_some_and(|issuer| issuer.depth == 0);
            if position >= limits::GRANTS << u8::from(is_founder) {
                return Err(Code::TooLarge.error(format!("a mesh can have {} trust records at most", limits::GRANTS)));
            }
            stage(position, grant, batch)?;
        }
        Ok(new)
    }

    pub(super) fn extend(&mut self, grants: Vec<Rc<Grant>>, source: Source) {
        let mut is_current = true;
        for grant in grants {
            self.acts.add(grant.clone());
            is_current = is_current && self.roster.extend(&grant, &self.acts);
            self.digest.take();
            self.log.push(Logged { grant, source });
        }
        if !is_current {
            self.roster = Roster::new(&self.acts, &[]);
            self.rebuilds += 1;
        }
    }

    /// The roster as it would be with these grants. See [`Roster::new`] for `decisive`.
    pub fn supposing(&self, grants: &[Rc<Grant>], decisive: &[Hash]) -> Roster {
        let mut acts = self.acts.clone();
        self.acts.select(grants).into_iter().for_each(|grant| acts.add(grant));
        Roster::new(&acts, decisive)
    }

    /// That of the operator's first agent, or else of any that it has certified.
    pub fn label_of(&self, id: &OperatorId) -> Option<Label> {
        let first = self.roster.operator(id).and_then(|operator| self.roster.author(operator.agents.first()?));
        let any = || self.acts.by(id).iter().find_map(|grant| Some(&grant.as_certificate()?.label));
        first.map(|agent| &agent.label).or_else(any).cloned()
    }

    /// Returns the agent's label, also once it has been put out with its entries.
    pub fn label_of_agent(&self, key: &PublicKey) -> Option<Label> {
        if let Some(agent) = self.roster.author(key) {
            return Some(agent.label.clone());
        }
        let mut certificates = self.log.iter().rev().filter_map(|logged| logged.grant.as_certificate());
        certificates.find(|certificate| certificate.agent == *key).map(|certificate| certificate.label.clone())
    }

    pub fn is_revoked(&self, id: &OperatorId) -> bool {
        self.roster.status(id, &self.acts) == MemberStatus::Revoked
    }

    pub fn get(&self, hash: &Hash) -> Option<&Signed> {
        Some(&self.acts.get(hash)?.signed)
    }

    /// The grants that prove an agent's membership to someone who has only the genesis.
    pub fn chain(&self, agent: &PublicKey) -> impl Iterator<Item = &Signed> + use<'_> {
        self.roster.chain(agent, &self.acts).into_iter().map(|grant| &grant.signed)
    }
}

fn stage(position: usize, grant: &Grant, batch: &mut Batch) -> Result<()> {
    batch.put(Table::Grant, (position as u64).to_be_bytes(), grant.signed.to_stored()?);
    Ok(())
}
