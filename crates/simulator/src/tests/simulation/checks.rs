//! The properties that must hold once the faults are over.
//!
//! Two more are checked throughout a run: the network checks that nothing private is sent, and each machine that no
//! retraction is overwritten.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use nocturne_core::testing::{HOLDERS, StoredRecord, Table};
use serde_json::{Value, json};

use super::workload::{Acknowledgement, Fault, REVOKED_MEMBER, Workload, WrittenEntry};
use crate::{
    disk::{Rows, contains_text, is_retraction},
    machine::Machine,
};

/// Long enough for hidden votes to be revealed, and for everyone to have dialled again.
const SETTLE_TIME: Duration = Duration::from_secs(10 * 60);
/// Enough rounds for the hourly repair to have run.
const MAX_SETTLE_ROUNDS: usize = 15;

fn is_tally(row: &[u8]) -> bool {
    contains_text(row, r#""kind":"tally""#)
}

/// Returns a machine's entries, retractions and tallies. It leaves out the revoked member's entries, which a server may
/// keep hidden, and expired ones, which only wait to be deleted.
fn shared_records(server: &Machine) -> Rows {
    let is_shared = |row: &[u8]| {
        let counts = contains_text(row, r#""lesson":"#) || is_retraction(row) || is_tally(row);
        // A stored row ends in a checksum of four bytes.
        let has_expired =
            || StoredRecord::from_stored(&row[..row.len() - 4]).unwrap().has_expired(server.universe.now());
        counts
            && !has_expired()
            && !contains_text(row, REVOKED_MEMBER)
            && !contains_text(row, r#""visibility":"private""#)
    };
    let mut rows = server.rows.borrow().clone();
    rows.retain(|key, row| key[0] == Table::Record as u8 && is_shared(row));
    rows
}

pub async fn check_all(workload: &Workload) {
    check_convergence(workload).await;
    let entries = workload.entries.borrow().clone();
    for entry in entries {
        check_entry(workload, &entry).await;
    }
    check_revoked_member(workload).await;
    check_leases(workload);
}

async fn check_convergence(workload: &Workload) {
    let wanted = workload.survivors().len().min(HOLDERS);
    let lacking = || {
        let mut copies = BTreeMap::<_, usize>::new();
        for row in workload.survivors().into_iter().flat_map(|server| shared_records(server)) {
            *copies.entry(row).or_default() += 1;
        }
        copies.into_iter().find(|(_, count)| *count < wanted)
    };
    for _ in 0..MAX_SETTLE_ROUNDS {
        workload.universe.sleep(SETTLE_TIME).await;
        if lacking().is_none() {
            return;
        }
    }
    let ((_, row), count) = lacking().unwrap();
    let record = String::from_utf8_lossy(&row[row.windows(2).position(|pair| pair == b"{\"").unwrap_or(0)..]);
    workload.universe.require(false, || format!("convergence: {count} servers of {wanted} have {record:.400}"));
}

/// A record that waited in an outbox may since have gone only to a liar, or to the server that was lost.
fn must_survive(workload: &Workload, Acknowledgement { holders, is_queued }: &Acknowledgement) -> bool {
    let may_vanish = workload.faults.contains(&Fault::Lie) || workload.lost.get().is_some();
    holders.iter().any(|holder| workload.lost.get() != Some(*holder)) || *is_queued && !may_vanish
}

async fn check_entry(workload: &Workload, entry: &WrittenEntry) {
    let universe = &workload.universe;
    let name = &entry.content;
    let is_held = !entry.stored.holders.is_empty() || entry.stored.is_queued || workload.faults.contains(&Fault::Lie);
    universe.require(is_held || !entry.is_shared, || format!("durability: {name} was acknowledged, and on no disk"));

    let mut readers = Vec::from_iter(workload.clients.iter().chain(workload.survivors()));
    readers.retain(|reader| entry.is_shared || reader.name == entry.author.name);
    let mut seen = Vec::new();
    for reader in &readers {
        let found = reader.call("get", json!({ "id": entry.id })).await;
        universe.require(found.is_ok(), || format!("reading: {} cannot get {name}: {found:?}", reader.name));
        seen.push((&reader.name, found.unwrap_or_default()));
    }
    let who =
        |has_it: bool| Vec::from_iter(seen.iter().filter(|(_, shown)| shown.is_null() != has_it).map(|(name, _)| name));
    // A server that is put back loses what it signed itself, and nobody else answers for that.
    let may_be_undone = entry.author.is_server() && workload.restores.get() > 0;
    let survives = |acknowledgement| !may_be_undone && (!entry.is_shared || must_survive(workload, acknowledgement));
    match &*entry.retracted.borrow() {
        _ if entry.author.name == REVOKED_MEMBER => {
            universe.require(who(true).is_empty(), || format!("revoked: {:?} still show {name}", who(true)));
        }
        None if survives(&entry.stored) => {
            universe.require(who(false).is_empty(), || format!("durability: {:?} cannot find {name}", who(false)));
        }
        Some(Some(acknowledgement)) if survives(acknowledgement) => {
            universe.require(who(true).is_empty(), || format!("retracted: {:?} still show {name}", who(true)));
        }
        _ => return,
    }
    for (_, shown) in seen.iter().filter(|(_, shown)| !shown.is_null()) {
        check_date(workload, entry, shown);
        check_voters(workload, entry, shown);
    }
    let verdict =
        |shown: &Value| json!([shown["level"], shown["disputed"], shown["verifiedBy"].as_array().map(Vec::len)]);
    seen.retain(|(name, _)| {
        !workload.clients.iter().any(|client| client.name == **name && has_a_lost_tally(workload, client))
    });
    let verdicts =
        Vec::from_iter(seen.iter().filter(|(_, shown)| !shown.is_null()).map(|(name, shown)| (name, verdict(shown))));
    let agree = verdicts.windows(2).all(|pair| pair[0].1 == pair[1].1);
    universe.require(agree, || format!("levels: {name} has {}", json!(verdicts)));
}

fn check_date(workload: &Workload, entry: &WrittenEntry, shown: &Value) {
    // A private entry keeps a date that the servers' clocks agreed with.
    if !entry.is_shared && workload.has_a_server_jumped.get() {
        return;
    }
    let is_past = shown["createdAt"].as_u64().is_some_and(|time| time <= workload.universe.now().0);
    workload.universe.require(is_past, || format!("dates: {} is dated {}", shown["content"], shown["createdAt"]));
}

/// The entry is verified by no more members than voted for it, and by all whose only vote was counted.
fn check_voters(workload: &Workload, entry: &WrittenEntry, shown: &Value) {
    let votes = entry.votes.borrow();
    let in_favour = || votes.iter().filter(|vote| vote.is_in_favour && vote.member != entry.author.name);
    let never_voted_against = |member: &String| votes.iter().all(|vote| vote.member != *member || vote.is_in_favour);
    let possible: BTreeSet<&String> = in_favour().map(|vote| &vote.member).collect();
    let counted = in_favour().filter(|vote| vote.was_counted.get()).map(|vote| &vote.member);
    let certain: BTreeSet<&String> = counted.filter(|member| never_voted_against(member)).collect();

    let name = &entry.content;
    let voters = shown["verifiedBy"].as_array().map_or(0, Vec::len);
    workload
        .universe
        .require(voters <= possible.len(), || format!("puppets: {name} has {voters} votes from {possible:?}"));
    // A vote belongs to a text, and the text has the date in it that is put right.
    let may_lose_votes = entry.is_misdated || workload.faults.contains(&Fault::Lie);
    let has_all = voters >= certain.len() || may_lose_votes;
    workload.universe.require(has_all, || format!("votes: {name} has {voters} of the votes of {certain:?}"));
}

/// A tally whose only holder is gone for good is still believed by those who have a copy.
fn has_a_lost_tally(workload: &Workload, client: &Machine) -> bool {
    let is_lost = |key: &Vec<u8>| workload.survivors().iter().all(|server| !server.rows.borrow().contains_key(key));
    workload.lost.get().is_some() && shared_records(client).iter().any(|(key, row)| is_tally(row) && is_lost(key))
}

async fn check_revoked_member(workload: &Workload) {
    let news = workload.clients[0].call("contribute", json!({ "domain": "go", "content": "after her time" })).await;
    let found = workload.revoked_member.call("get", json!({ "id": news.unwrap()["id"] })).await.unwrap_or_default();
    workload.universe.require(found.is_null(), || "revoked: the outcast reads what is new".into());
    _ = workload.revoked_member.call("contribute", json!({ "domain": "go", "content": "from beyond" })).await;
    workload.universe.sleep(Duration::from_secs(60)).await;
    let is_heard = workload.servers.iter().any(|server| server.holds("from beyond"));
    workload.universe.require(!is_heard, || "revoked: a server has taken the outcast's entry".into());
}

fn check_leases(workload: &Workload) {
    if !workload.has_a_stable_majority() {
        return;
    }
    let leases = workload.leases.borrow();
    for (n, later) in leases.iter().enumerate() {
        for earlier in leases[..n].iter().filter(|lease| lease.task == later.task && lease.agent != later.agent) {
            let violation = || format!("leases: {} and {} both have {}", earlier.agent, later.agent, later.task);
            workload.universe.require(earlier.until <= later.from, violation);
        }
    }
}
