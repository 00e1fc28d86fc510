//! The mesh's trust records, and the roster that follows from them.
//!
//! A ledger is a snapshot: adding grants makes a new one. Its log lists each grant after those that it depends on, so
//! a peer can take it a page at a time.

use std::{collections::HashMap, rc::Rc};

use super::{Batch, Source, Storage, Table, record::SignedGrant};
use crate::{
    Code, Error, Result, limits,
    order::sorted_by_key,
    record::{Hash, MeshId, PublicKey, Signed},
    trust::{Genesis, Grant, Roster},
};

const GENESIS_KEY: &str = "genesis";

pub struct Ledger {
    pub genesis: Signed,
    pub roster: Roster,
    pub log: Vec<Logged>,
    /// The same at two nodes that have the same grants.
    pub digest: Hash,
    positions: HashMap<Hash, usize>,
}

#[derive(Clone)]
pub struct Logged {
    pub record: Rc<SignedGrant>,
    /// Remembered until the node stops, so that a grant is not sent back to where it came from.
    pub source: Source,
}

impl Ledger {
    pub(super) fn start(genesis: Signed, batch: &mut Batch) -> Result<Self> {
        batch.put(Table::Meta, GENESIS_KEY, genesis.to_stored()?);
        Ok(Self::new(roster(&genesis, [])?, genesis, Vec::new()))
    }

    pub(super) async fn load(storage: &Storage) -> Result<Option<Self>> {
        let Some(genesis) = storage.get(Table::Meta, GENESIS_KEY).await? else { return Ok(None) };
        let genesis = Signed::from_stored(&genesis)?;
        let mut log = Vec::new();
        let read = |(_, stored): (_, Vec<u8>)| {
            let signed = Signed::from_stored(&stored)?;
            let grant = Grant::read(&signed).map_err(Error::damaged)?;
            log.push(Logged { record: Rc::new(SignedGrant { signed, grant }), source: Source::Local });
            Ok(())
        };
        storage.for_each(Table::Grant, 1000, read).await?;
        Ok(Some(Self::new(roster(&genesis, log.iter().map(|logged| &logged.record))?, genesis, log)))
    }

    fn new(roster: Roster, genesis: Signed, log: Vec<Logged>) -> Self {
        let positions: HashMap<Hash, usize> = log.iter().map(|logged| logged.record.grant.hash).zip(0..).collect();
        Self { genesis, roster, log, digest: Hash::of_set(positions.keys()), positions }
    }

    /// This ledger with those of the grants that members made, or `None` if none of them is new.
    pub(super) fn with(&self, offered: &[&Rc<SignedGrant>], source: Source, batch: &mut Batch) -> Result<Option<Self>> {
        let mut new: Vec<_> = offered.iter().copied().filter(|record| self.get(&record.grant.hash).is_none()).collect();
        if new.is_empty() {
            return Ok(None);
        }
        let roster = roster(&self.genesis, self.log.iter().map(|logged| &logged.record).chain(new.iter().copied()))?;
        new.retain(|record| roster.accepts(&record.grant));
        let mut new =
            sorted_by_key(new, |it| (roster.operator(&it.grant.issuer()).map(|issuer| issuer.depth), it.grant.hash));
        new.dedup_by_key(|record| record.grant.hash);
        if self.log.len() + new.len() > limits::GRANTS {
            return Err(Code::TooLarge.error(format!("a mesh can have {} trust records at most", limits::GRANTS)));
        }

        let mut log = self.log.clone();
        for record in new {
            batch.put(Table::Grant, (log.len() as u64).to_be_bytes(), record.signed.to_stored()?);
            log.push(Logged { record: record.clone(), source });
        }
        Ok((log.len() > self.log.len()).then(|| Self::new(roster, self.genesis.clone(), log)))
    }

    pub fn get(&self, hash: &Hash) -> Option<&Signed> {
        Some(&self.log.get(*self.positions.get(hash)?)?.record.signed)
    }

    /// The grants that prove an agent's membership to someone who has only the genesis.
    pub fn chain(&self, agent: &PublicKey) -> impl Iterator<Item = &Signed> {
        self.roster.chain(agent).into_iter().filter_map(|hash| self.get(&hash))
    }
}

fn roster<'a>(genesis: &Signed, records: impl IntoIterator<Item = &'a Rc<SignedGrant>>) -> Result<Roster> {
    let grants: Vec<&Grant> = records.into_iter().map(|record| &record.grant).collect();
    Ok(Roster::new(MeshId(genesis.hash().0), &Genesis::read(genesis)?, &grants))
}
