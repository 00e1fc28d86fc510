//! Finds an entry by its id, or by the start of one.

use std::rc::Rc;

use data_encoding::HEXLOWER;
use nocturne_protocol::{
    Code, Error, Result,
    hashing::HashSet,
    limits,
    ports::{PeerId, Standing},
    record::{EntryId, Hash, Hex, Visibility},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Entry, Knowledge, search::HITS};
use crate::{
    peers::{Fetch, Key, Panel, Rpc},
    replica::{Budget, Class, Rate, Table, Version},
};

const ID_DIGITS: usize = 64;
/// How many rows are read at a time. Messages and votes are stored among the entries, so most may be of no use.
const ROWS: usize = 64;
/// A prefix of so many digits that fits one of this node's entries fits no other.
const UNIQUE_DIGITS: usize = 16;

/// Asks for the ids of public entries that start so. An unlisted entry is found only by someone with its whole id.
#[derive(Serialize, Deserialize)]
pub struct Complete {
    prefix: String,
}

impl Rpc for Complete {
    const OP: &str = "complete";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Lookup);
    type Reply = Vec<EntryId>;
}

impl Knowledge {
    pub async fn get(&self, id: &str) -> Result<Option<Entry>> {
        let version = self.study(id).await?;
        let lesson = version.as_ref().and_then(|version| version.current(self.replica.runtime.now()));
        Ok(lesson.and_then(|lesson| Entry::new(lesson, 0.0, &self.replica)))
    }

    /// Finds the entry, and learns of its votes and corrections.
    pub async fn study(&self, id: &str) -> Result<Option<Rc<Version>>> {
        let version = self.find(id).await?;
        if let Some(lesson) =
            version.as_ref().and_then(|it| it.lesson()).filter(|it| it.visibility > Visibility::Private)
        {
            self.peers.consult(vec![Hash(lesson.id.0)], &self.peers.panel(Key::entry(lesson.id)).await).await;
        }
        Ok(version)
    }

    /// The highest-ranking version that this node or the entry's holders have.
    pub(super) async fn find(&self, id: &str) -> Result<Option<Rc<Version>>> {
        let Some(id) = self.resolve(id).await? else { return Ok(None) };
        let mut best = self.replica.versions(&[id]).await?.pop().flatten().filter(|it| it.writer().is_some());
        if best.as_ref().is_some_and(|it| it.lesson().is_none_or(|lesson| lesson.visibility == Visibility::Private)) {
            return Ok(best);
        }
        let known = best.is_some();
        let has_it = |reply: &Vec<Option<_>>| known || matches!(reply.first(), Some(Some(_)));
        let panel = self.peers.panel(Key::entry(id)).await;
        let replies = self.peers.ask(&panel, &Fetch { ids: vec![id] }, has_it).await;
        self.require_answer(known || replies.iter().any(|(_, reply)| has_it(reply)) || is_covered(&panel, &replies))?;
        for (holder, reply) in replies {
            let Some(Some(text)) = reply.first() else { continue };
            let copy = self.check_copy(holder, id, text).await;
            let to_keep = copy.clone().filter(|copy| self.is_worth_keeping(copy, best.as_deref()));
            self.replica.keep_copies(holder, Vec::from_iter(to_keep));
            best = best.into_iter().chain(copy).max_by_key(|version| version.rank());
        }
        Ok(best.filter(|version| version.writer().is_some()))
    }

    /// As [`find`](Self::find), but this node's own version will do, so it works offline too.
    pub(super) async fn find_nearby(&self, id: &str) -> Result<Option<Rc<Version>>> {
        let Some(id) = self.resolve(id).await? else { return Ok(None) };
        match self.replica.versions(&[id]).await?.pop().flatten().filter(|version| version.writer().is_some()) {
            Some(stored) => Ok(Some(stored)),
            None => self.find(&id.to_string()).await,
        }
    }

    /// How many holders say that they have the entry, this node included.
    pub(super) async fn count_holders_with(&self, id: EntryId) -> u32 {
        let has_it = |reply: &Vec<Option<Box<RawValue>>>| matches!(reply.first(), Some(Some(_)));
        let replies = self.peers.ask(&self.peers.panel(Key::entry(id)).await, &Fetch { ids: vec![id] }, has_it).await;
        replies.iter().filter(|(_, reply)| has_it(reply)).count() as u32 + u32::from(self.peers.holds_everything())
    }

    async fn resolve(&self, id: &str) -> Result<Option<EntryId>> {
        let prefix = id.trim().to_ascii_lowercase();
        if let Some(whole) = Hex::decode(prefix.as_bytes()) {
            return Ok(Some(EntryId(whole)));
        }
        let mut ids = HashSet::from_iter(self.starting_with(&prefix, Visibility::Private).await?);
        if ids.len() == 1 && prefix.len() >= UNIQUE_DIGITS {
            return Ok(ids.into_iter().next());
        }
        let request = Complete { prefix: prefix.clone() };
        let panel = self.panel(None).await;
        let replies = self.peers.ask(&panel, &request, |found| !found.is_empty() || !ids.is_empty()).await;
        let covered = is_covered(&panel, &replies);
        ids.extend(replies.into_iter().flat_map(|(_, found)| found).filter(|id| id.to_string().starts_with(&prefix)));
        self.require_answer(covered || !ids.is_empty())?;
        match ids.len() {
            0 | 1 => Ok(ids.into_iter().next()),
            _ => Err(Error::invalid(format!("several entries' ids start with {prefix}; give more of the id"))),
        }
    }

    /// "There is no such entry" needs a holder's word.
    fn require_answer(&self, answered: bool) -> Result<()> {
        if answered || self.covers_the_mesh() {
            return Ok(());
        }
        self.peers.check_pace(Class::Lookup)?;
        let cause =
            self.peers.problem().map_or("no server that would know of it answered".into(), |problem| problem.message);
        Err(Code::Unreachable.error(format!("this node does not have the entry, and {cause}")))
    }

    /// Whether this node alone can give a complete answer.
    pub(super) fn covers_the_mesh(&self) -> bool {
        self.peers.holds_everything() || !self.peers.expects_servers()
    }

    /// Up to two entries that reach at least so far, which is enough to tell whether the prefix is unique.
    async fn starting_with(&self, prefix: &str, reach: Visibility) -> Result<Vec<EntryId>> {
        let padded = |digit: &str| {
            let id = prefix.to_owned() + &digit.repeat(ID_DIGITS.checked_sub(prefix.len())?);
            HEXLOWER.decode(id.as_bytes()).ok().filter(|_| !prefix.is_empty())
        };
        let (mut from, highest) = (padded("0").zip(padded("f")))
            .ok_or_else(|| Error::invalid("an entry's id is 64 hex digits, or the first few of them"))?;
        let end = [highest.as_slice(), &[0]].concat();
        let mut ids = Vec::new();
        loop {
            let rows = self.replica.storage.scan_between(Table::Entry, &from, &end, ROWS).await?;
            for (_, row) in &rows {
                let version = Version::from_stored(row)?;
                if version.visibility() >= reach && version.writer().is_some_and(|author| self.replica.trusts(&author))
                {
                    ids.push(version.id());
                }
            }
            match rows.get(ROWS - 1) {
                Some((last, _)) if ids.len() < 2 => from = [last.as_slice(), &[0]].concat(),
                _ => return Ok(ids.into_iter().take(2).collect()),
            }
        }
    }

    pub async fn on_fetch(&self, request: Fetch) -> Result<Vec<Option<Box<RawValue>>>> {
        limits::check_items("the list of ids", &request.ids, HITS)?;
        let copies = self.copies(&request.ids, Budget::default()).await?;
        self.vouch_for_absence(copies.iter().all(Option::is_none)).map(|()| copies)
    }

    pub(super) async fn copies(&self, ids: &[EntryId], mut budget: Budget) -> Result<Vec<Option<Box<RawValue>>>> {
        let is_shown = |it: &Rc<Version>| {
            it.visibility() != Visibility::Private
                && it.notice().is_none()
                && it.writer().is_none_or(|it| self.replica.trusts(&it))
        };
        let copy = |version: Option<Rc<Version>>| match version.filter(is_shown) {
            Some(version) => budget.take(&version.signed).map(Some),
            None => Some(None),
        };
        Ok(self.replica.versions(ids).await?.into_iter().map_while(copy).collect())
    }

    pub async fn on_complete(&self, request: Complete) -> Result<Vec<EntryId>> {
        let ids = self.starting_with(&request.prefix, Visibility::Public).await?;
        self.vouch_for_absence(ids.is_empty()).map(|()| ids)
    }

    fn vouch_for_absence(&self, found_nothing: bool) -> Result<()> {
        if found_nothing && !self.replica.usage.is_complete() {
            return Err(Code::Unreachable.error("this server is new or full, so it may lack the entry"));
        }
        Ok(())
    }
}

fn is_covered<T>(panel: &Panel, replies: &[(PeerId, T)]) -> bool {
    panel.depth(&|holder| replies.iter().any(|(other, _)| other == holder)) > 0
}
