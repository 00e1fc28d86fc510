//! Fuzzes JSON, signed records of every kind, CIDs, UnixFS nodes, and the segments of the search index.

use std::{collections::BTreeSet, rc::Rc};

use nocturne_core::testing::{Ledger, StoredRecord, Table, VerifiedRecord};
use nocturne_protocol::{
    live_message::StockGossipMessage,
    record::{Cid, Codec, Signed, dag_json, json, unixfs::FilePart},
    trust::{Grant, MembershipProof, Ticket},
};
use nocturne_search::Segment;
use serde_json::{Value, value::RawValue};

use super::{
    fixture::{FIXTURE, value_in},
    input::sample,
    rpcs::{capture_messages, shape},
};

thread_local! {
    static LEDGER: Ledger = {
        let grants = rows(Table::Grant).map(|row| Grant::read(Signed::from_stored(row).unwrap()).unwrap());
        Ledger::new(credentials().verify().unwrap().0, &Vec::from_iter(grants)).unwrap()
    };
}

pub fn credentials() -> MembershipProof {
    let Ok(Ticket::Provision(provision)) = FIXTURE.replies["provision"].as_str().unwrap().parse() else { panic!() };
    provision.proof
}

fn rows(table: Table) -> impl Iterator<Item = &'static [u8]> {
    FIXTURE.disks["server"].iter().filter(move |(key, _)| key[0] == table as u8).map(|(_, row)| value_in(row))
}

pub fn samples() -> Vec<Vec<u8>> {
    let messages = capture_messages();
    let mut records = Vec::new();
    let mut seen = BTreeSet::new();
    for captured in &messages {
        find_records(&captured.message, &mut records);
    }
    records.retain(|record| seen.insert(shape(record)));
    let file = FIXTURE.replies["file"].as_str().unwrap();
    let mut samples = vec![
        sample("json", r#"{"b":[1.5e300,-0.0,18446744073709551615,null],"\u00e9":"\ud83c\udf19\n","a":{"/":true}}"#),
        sample("cid", file),
        sample("cid", "QmYwAPJzv5CZsnA625s3Xf2nemtYgPpHdWEz79ojWnPbdG"),
    ];
    samples.extend(records.iter().map(|record| sample("record", record.to_string())));
    samples.extend(
        rows(Table::Block)
            .filter(|block| Cid::of(Codec::DagPb, block).to_string() == file)
            .map(|block| sample("node", block)),
    );
    samples.extend(rows(Table::Segment).map(|segment| sample("segment", segment)));
    samples
}

fn find_records<'a>(value: &'a Value, records: &mut Vec<&'a Value>) {
    if value.get("signature").is_some() && verify(value.to_string().as_bytes()).is_some() {
        records.push(value);
    }
    for child in children(value) {
        find_records(child, records);
    }
}

fn children(value: &Value) -> Vec<&Value> {
    match value {
        Value::Object(fields) => fields.values().collect(),
        Value::Array(items) => items.iter().collect(),
        _ => Vec::new(),
    }
}

pub fn read(heading: &str, body: &[u8]) -> bool {
    match heading {
        "json" => str::from_utf8(body).is_ok_and(read_json),
        "record" => verify(body).or_else(|| verify(&FIXTURE.keys.sign_again(body))).map(check_record).is_some(),
        "cid" => read_cid(body),
        "node" => FilePart::read(Cid::of(Codec::DagPb, body), body.into()).is_ok(),
        "segment" => Segment::from_stored(body).map(|segment| check_segment(&segment)).is_ok(),
        _ => false,
    }
}

fn read_json(text: &str) -> bool {
    let value = json::parse::<Value>(text).ok();
    assert_eq!(value, serde_json::from_str(text).ok());
    if let Ok(block) = dag_json::encode(text) {
        assert_eq!(dag_json::encode(&block), Ok(block));
    }
    let Some(value) = value else { return false };
    let canonical = json::canonical(&value).unwrap();
    assert_eq!(json::canonical(&json::parse(&canonical).unwrap()), Ok(canonical));
    true
}

fn verify(text: &[u8]) -> Option<VerifiedRecord> {
    VerifiedRecord::verify(serde_json::from_slice::<&RawValue>(text).ok()?).ok()
}

fn check_record(record: VerifiedRecord) {
    let signed = match &record {
        VerifiedRecord::Stored(original) => &original.signed,
        VerifiedRecord::Grant(grant) => &grant.signed,
    };
    let again = Signed::verify(signed.text()).expect("the next node takes it too");
    assert_eq!((again.hash(), again.text()), (signed.hash(), signed.text()));
    match &record {
        VerifiedRecord::Stored(original) => {
            let stored = StoredRecord::from_stored(&signed.to_stored().unwrap()).unwrap();
            let properties = |stored: &StoredRecord| {
                (stored.id(), stored.signed_at(), stored.expires_at(), stored.subjects(), stored.is_held_by_all())
            };
            assert!(properties(&stored) == properties(original) && stored.rank() == original.rank());
            StockGossipMessage::from_live_message(signed.text()).map(|message| message.verify());
        }
        VerifiedRecord::Grant(grant) => check_grant(grant),
    }
}

/// A roster that is extended in place must be the one that is built anew.
fn check_grant(grant: &Rc<Grant>) {
    let mut ledger = LEDGER.with(Ledger::clone);
    ledger.add_grants(std::slice::from_ref(grant));
    let rebuilt = ledger.roster_with(&[], &[]);
    for certificate in ledger.grants().filter_map(|grant| grant.as_certificate()) {
        let [extended, rebuilt] = [&ledger.roster, &rebuilt]
            .map(|roster| roster.active_agent(&certificate.agent).map(|agent| (agent.operator, &agent.label)));
        assert_eq!(extended, rebuilt);
    }
    assert_eq!(ledger.roster.server_count(), rebuilt.server_count());
}

fn read_cid(body: &[u8]) -> bool {
    let cid = Cid::from_bytes(body).or_else(|| Cid::try_from(String::from_utf8_lossy(body).into_owned()).ok());
    let Some(cid) = cid else { return false };
    assert_eq!((Cid::from_bytes(&cid.to_bytes()), cid.to_string().try_into()), (Some(cid), Ok(cid)));
    true
}

fn check_segment(segment: &Segment) {
    let stored = segment.to_stored().unwrap();
    assert_eq!(Segment::from_stored(&stored).unwrap().to_stored().unwrap(), stored);
    assert_eq!(segment.min_hashes().len(), segment.documents().len());
    let merged = Segment::merge(&[segment, segment], |id| id.0[0] < 192);
    let exact = merged.postings("map");
    let all = merged.combined_postings(&Vec::from_iter(merged.terms_from("")));
    let mut postings = exact.iter().chain(all.iter());
    assert!(postings.all(|(number, _)| number < merged.documents().len()));
}
