use std::panic::catch_unwind;

use super::*;

/// Checks that every sample is valid, and that of so many mutated ones some are accepted and some refused.
fn exercise(target: &Target, changes: u32) {
    let run = |input: &[u8]| {
        catch_unwind(|| target.run(input)).unwrap_or_else(|_| panic!("on {:.2000}", String::from_utf8_lossy(input)))
    };
    let samples = (target.samples)();
    let refused =
        Vec::from_iter(samples.iter().filter(|sample| !run(sample)).map(|sample| String::from_utf8_lossy(sample)));
    assert!(refused.is_empty(), "{refused:#?}");
    let accepted =
        (0..changes).zip(samples.iter().cycle()).filter(|(seed, sample)| run(&mutate(sample, *seed))).count();
    assert!(0 < accepted && accepted < changes as usize);
}

#[test]
fn records_keep_their_properties_when_changed() {
    exercise(&RECORDS, 2000);
}

#[test]
fn nodes_outlast_changed_requests_and_replies() {
    exercise(&RPCS, 300);
}

#[test]
fn tickets_and_addresses_keep_their_properties_when_changed() {
    exercise(&TICKETS, 2000);
}

#[test]
fn nodes_outlast_changed_imports() {
    exercise(&IMPORTS, 90);
}

#[test]
fn gateways_outlast_changed_messages() {
    exercise(&GATEWAYS, 300);
}

#[test]
fn the_scenarios_have_every_kind_of_request() {
    let sent = std::collections::BTreeSet::from_iter(rpcs::capture_messages().into_iter().map(|captured| captured.op));
    assert_eq!(sent, rpcs::REQUEST_KINDS.iter().map(|kind| kind.op.to_owned()).collect());
}

#[test]
fn a_directory_is_written_in_one_order_however_it_was_read() {
    let directory = rpcs::REQUEST_KINDS.iter().find(|kind| kind.op == "read-directory").unwrap();
    let written = (directory.reply)(r#"{"cut":true,"domains":["git","go","ét","git"]}"#);
    assert_eq!(written.unwrap(), r#"{"domains":["git","go","ét"],"cut":true}"#);
}
