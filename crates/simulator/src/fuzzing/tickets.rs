//! Fuzzes what people paste or type: tickets, recovery keys, addresses, lists of servers, and domains.

use data_encoding::BASE32_NOPAD;
use nocturne_core::testing::{Ledger, read_bootstrap_file};
use nocturne_protocol::{
    ports::Address,
    record::{Domain, checksum},
    trust::{ProvisionTicket, RecoveryKey, Ticket},
};

use super::{fixture::FIXTURE, input::sample, records::credentials};

pub fn samples() -> Vec<Vec<u8>> {
    let [invitation, provision, recovery] =
        ["invitation", "provision", "recovery"].map(|name| FIXTURE.replies[name].as_str().unwrap());
    let peer = FIXTURE.replies["server"]["peerId"].as_str().unwrap();
    let (head, tail) = invitation.split_at(70);
    let mut samples = vec![
        sample("pasted", format!("Here: nocturne-mesh join\n> {head}\n> {tail}, or <http://a/#join%3D{invitation}>")),
        sample("pasted", recovery),
        sample(
            "servers",
            format!(r#"{{"bootstrap_nodes":[{{"address":"wss://a.example/b","public_key":"{peer}"}},"c:1"]}}"#),
        ),
        sample("domain", "Go/Error Handling/café"),
    ];
    let addresses =
        ["mesh.example", "https://a.example/b%20c/?d", "tcp://[2001:db8::1]:1", "/ip4/192.0.2.1/tcp/1/tls/ws"];
    samples.extend(addresses.map(|address| sample("address", address)));
    samples.push(sample("address", format!("/dns4/a.example/tcp/443/x-parity-wss/%2Fb/p2p/{peer}")));
    let recovery = Ticket::Recovery(RecoveryKey::from_file(recovery).unwrap());
    for ticket in
        [invitation.parse().unwrap(), provision.parse().unwrap(), Ticket::Endorsement(credentials()), recovery]
    {
        samples.push(sample("body", postcard::to_allocvec(&ticket).unwrap()));
    }
    samples
}

pub fn read(heading: &str, body: &[u8]) -> bool {
    let text = String::from_utf8_lossy(body);
    match heading {
        "pasted" => read_pasted(&text),
        // A changed ticket seldom gets past its checksum.
        "body" => {
            read_pasted(&format!("nocturne{}", BASE32_NOPAD.encode(&[body, &checksum(&[body]).to_be_bytes()].concat())))
        }
        "address" => text.parse().map(|address| check_address(&address)).is_ok(),
        "servers" => {
            let Ok(addresses) = read_bootstrap_file(body) else { return false };
            for address in &addresses {
                check_address(address);
            }
            true
        }
        "domain" => Domain::parse(&text).map(|domain| check_domain(&domain)).is_ok(),
        _ => false,
    }
}

fn read_pasted(text: &str) -> bool {
    let is_a_key = RecoveryKey::from_file(text).is_ok();
    let Ok(tickets) = Ticket::parse_all(text) else { return is_a_key };
    for ticket in &tickets {
        check_ticket(ticket);
    }
    true
}

fn check_ticket(ticket: &Ticket) {
    let text = ticket.encode().unwrap();
    assert_eq!(text.parse::<Ticket>().and_then(|again| again.encode()).as_ref(), Ok(&text));
    match ticket {
        Ticket::Endorsement(credentials) | Ticket::Provision(ProvisionTicket { proof: credentials, .. }) => {
            _ = credentials.verify().and_then(|(genesis, chain)| Ledger::new(genesis, &chain));
        }
        Ticket::Invitation(_) | Ticket::Recovery(_) => {}
    }
    assert_eq!(Ticket::starts_with_secret_ticket(&text), !matches!(ticket, Ticket::Endorsement(_)));
}

/// Checks that an address survives being written as text, with and without its peer id.
fn check_address(address: &Address) {
    let peer = FIXTURE.replies["server"]["peerId"].as_str().unwrap().parse().ok();
    for address in [address.clone(), address.with_peer(peer)] {
        assert_eq!(address.to_string().parse(), Ok(address));
    }
    assert_eq!(address.socket_url().parse(), Ok(address.with_peer(None)));
}

fn check_domain(domain: &Domain) {
    assert_eq!(Domain::parse(domain.as_str()).as_ref(), Ok(domain));
    assert!(Domain::parse(domain.top_level()).unwrap().includes(domain.as_str()));
}
