//! What must hold once the faults are over. That nothing private leaves is checked on the wires, and that no retraction is
//! overwritten on the disks.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use nocturne_core::testing::{HOLDERS, Table, Version};
use serde_json::{Value, json};

use super::story::{Fault, OUTCAST, Receipt, Story, Written};
use crate::{
    disk::{Rows, has, is_retraction},
    machine::Machine,
};

/// For hidden votes to be revealed, and for everyone to have dialled again.
const LULL: Duration = Duration::from_secs(10 * 60);
/// Servers repair each other hourly at the latest.
const LULLS: usize = 15;

fn is_tally(row: &[u8]) -> bool {
    has(row, r#""kind":"tally""#)
}

/// The entries, retractions and tallies, but for the outcast's entries, which a server may keep hidden, and for
/// expired ones, which only wait to be deleted.
fn shared_records(server: &Machine) -> Rows {
    let is_shared = |row: &[u8]| {
        let counts = has(row, r#""lesson":"#) || is_retraction(row) || is_tally(row);
        // A stored row ends in a checksum of four bytes.
        let has_expired = || Version::from_stored(&row[..row.len() - 4]).unwrap().has_expired(server.universe.now());
        counts && !has_expired() && !has(row, OUTCAST) && !has(row, r#""visibility":"private""#)
    };
    let mut rows = server.rows.borrow().clone();
    rows.retain(|key, row| key[0] == Table::Entry as u8 && is_shared(row));
    rows
}

impl Story {
    pub async fn check(&self) {
        self.check_convergence().await;
        let entries = self.entries.borrow().clone();
        for entry in entries {
            self.check_entry(&entry).await;
        }
        self.check_the_outcast().await;
        self.check_leases();
    }

    async fn check_convergence(&self) {
        let wanted = self.survivors().len().min(HOLDERS);
        let lacking = || {
            let mut copies = BTreeMap::<_, usize>::new();
            self.survivors()
                .into_iter()
                .flat_map(|it| shared_records(it))
                .for_each(|row| *copies.entry(row).or_default() += 1);
            copies.into_iter().find(|(_, count)| *count < wanted)
        };
        for _ in 0..LULLS {
            self.universe.sleep(LULL).await;
            if lacking().is_none() {
                return;
            }
        }
        let ((_, row), count) = lacking().unwrap();
        let record = String::from_utf8_lossy(&row[row.windows(2).position(|it| it == b"{\"").unwrap_or(0)..]);
        self.universe.require(false, || format!("convergence: {count} servers of {wanted} have {record:.400}"));
    }

    /// A record that waited in an outbox may since have gone only to a liar, or to the server that was lost.
    fn must_survive(&self, Receipt { holders, is_queued }: &Receipt) -> bool {
        let may_vanish = self.faults.contains(&Fault::Lie) || self.lost.get().is_some();
        holders.iter().any(|holder| self.lost.get() != Some(*holder)) || *is_queued && !may_vanish
    }

    async fn check_entry(&self, entry: &Written) {
        let (universe, name) = (&self.universe, &entry.content);
        let is_held = !entry.stored.holders.is_empty() || entry.stored.is_queued || self.faults.contains(&Fault::Lie);
        universe
            .require(is_held || !entry.is_shared, || format!("durability: {name} was acknowledged, and on no disk"));

        let mut readers = Vec::from_iter(self.clients.iter().chain(self.survivors()));
        readers.retain(|reader| entry.is_shared || reader.name == entry.author.name);
        let mut seen = Vec::new();
        for reader in &readers {
            let found = reader.call("get", json!({ "id": entry.id })).await;
            universe.require(found.is_ok(), || format!("reading: {} cannot get {name}: {found:?}", reader.name));
            seen.push((&reader.name, found.unwrap_or_default()));
        }
        let who =
            |has_it: bool| Vec::from_iter(seen.iter().filter(|(_, it)| it.is_null() != has_it).map(|(name, _)| name));
        // A server that is put back loses what it signed itself, and nobody else answers for that.
        let may_be_undone = entry.author.is_server() && self.restores.get() > 0;
        let survives = |receipt| !may_be_undone && (!entry.is_shared || self.must_survive(receipt));
        match &*entry.retracted.borrow() {
            _ if entry.author.name == OUTCAST => {
                universe.require(who(true).is_empty(), || format!("revoked: {:?} still show {name}", who(true)));
            }
            None if survives(&entry.stored) => {
                universe.require(who(false).is_empty(), || format!("durability: {:?} cannot find {name}", who(false)));
            }
            Some(Some(receipt)) if survives(receipt) => {
                universe.require(who(true).is_empty(), || format!("retracted: {:?} still show {name}", who(true)));
            }
            _ => return,
        }
        for (_, shown) in seen.iter().filter(|(_, shown)| !shown.is_null()) {
            self.check_date(entry, shown);
            self.check_voters(entry, shown);
        }
        let verdict = |it: &Value| json!([it["level"], it["disputed"], it["verifiedBy"].as_array().map(Vec::len)]);
        seen.retain(|(name, _)| !self.clients.iter().any(|it| it.name == **name && self.has_a_lost_tally(it)));
        let verdicts = Vec::from_iter(seen.iter().filter(|it| !it.1.is_null()).map(|(name, it)| (name, verdict(it))));
        let agree = verdicts.windows(2).all(|pair| pair[0].1 == pair[1].1);
        universe.require(agree, || format!("levels: {name} has {}", json!(verdicts)));
    }

    fn check_date(&self, entry: &Written, shown: &Value) {
        // A private entry keeps a date that the servers' clocks agreed with.
        if !entry.is_shared && self.has_a_server_jumped.get() {
            return;
        }
        let is_past = shown["createdAt"].as_u64().is_some_and(|time| time <= self.universe.now().0);
        self.universe.require(is_past, || format!("dates: {} is dated {}", shown["content"], shown["createdAt"]));
    }

    /// The entry is verified by no more members than voted for it, and by all whose only vote was counted.
    fn check_voters(&self, entry: &Written, shown: &Value) {
        let votes = entry.votes.borrow();
        let in_favour = || votes.iter().filter(|vote| vote.is_in_favour && vote.member != entry.author.name);
        let has_stood_by = |member: &String| votes.iter().all(|vote| vote.member != *member || vote.is_in_favour);
        let possible: BTreeSet<&String> = in_favour().map(|vote| &vote.member).collect();
        let counted = in_favour().filter(|vote| vote.was_counted.get()).map(|vote| &vote.member);
        let certain: BTreeSet<&String> = counted.filter(|member| has_stood_by(member)).collect();

        let name = &entry.content;
        let voters = shown["verifiedBy"].as_array().map_or(0, Vec::len);
        self.universe
            .require(voters <= possible.len(), || format!("puppets: {name} has {voters} votes from {possible:?}"));
        // A vote belongs to a text, and the text has the date in it that is put right.
        let may_lose_votes = entry.is_misdated || self.faults.contains(&Fault::Lie);
        let has_all = voters >= certain.len() || may_lose_votes;
        self.universe.require(has_all, || format!("votes: {name} has {voters} of the votes of {certain:?}"));
    }

    /// A tally whose only holder is gone for good is still believed by those who have a copy.
    fn has_a_lost_tally(&self, client: &Machine) -> bool {
        let is_lost = |key: &Vec<u8>| self.survivors().iter().all(|server| !server.rows.borrow().contains_key(key));
        self.lost.get().is_some() && shared_records(client).iter().any(|(key, row)| is_tally(row) && is_lost(key))
    }

    async fn check_the_outcast(&self) {
        let news = self.clients[0].call("contribute", json!({ "domain": "go", "content": "after her time" })).await;
        let found = self.outcast.call("get", json!({ "id": news.unwrap()["id"] })).await.unwrap_or_default();
        self.universe.require(found.is_null(), || "revoked: the outcast reads what is new".into());
        _ = self.outcast.call("contribute", json!({ "domain": "go", "content": "from beyond" })).await;
        self.universe.sleep(Duration::from_secs(60)).await;
        let is_heard = self.servers.iter().any(|server| server.holds("from beyond"));
        self.universe.require(!is_heard, || "revoked: a server has taken the outcast's entry".into());
    }

    fn check_leases(&self) {
        let leases = self.leases.borrow();
        for (n, later) in leases.iter().enumerate().filter(|_| self.has_a_stable_majority()) {
            for earlier in leases[..n].iter().filter(|it| it.task == later.task && it.agent != later.agent) {
                let violation = || format!("leases: {} and {} both have {}", earlier.agent, later.agent, later.task);
                self.universe.require(earlier.until <= later.from, violation);
            }
        }
    }
}
