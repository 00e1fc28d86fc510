//! Turns libp2p's failures, and the hosts' beneath them, into a cause and the next step.

use std::io;

use libp2p::{
    TransportError, core::upgrade::NegotiationError, relay::outbound::hop::ConnectError,
    request_response::OutboundFailure, swarm::DialError,
};
use nocturne_protocol::{
    Code, Error,
    ports::{Contact, OWN_ADDRESS},
};

/// The hosts' libraries share no error type, so a cause is known by its words. The first match stands.
const ADVICE: [(&[&str], &str); 9] = [
    (&["refused"], "nothing listens there, so start the server, or check the port and its --host"),
    (&["enotfound", "eai_again", "lookup", "dns"], "the name does not resolve, so check its spelling and your DNS"),
    (
        &["certificate", "cert_"],
        "check the name on its certificate; NODE_EXTRA_CA_CERTS, or SSL_CERT_FILE for nocturned, adds a private authority",
    ),
    (&["ssl", "tls", "corrupt message"], "it may not speak TLS, so try ws:// or http://"),
    (&["503"], "it is full or still starting, so try again later, or use another server"),
    (
        &["server response", "http error"],
        "what answers is no WebSocket server; a proxy in front must pass on the Upgrade and Connection headers",
    ),
    (
        &["timeout", "timed out", "unreach"],
        "check this machine's network, any firewall between, and that the server runs",
    ),
    (&["another server runs"], "if it has moved, give its new address with --bootstrap"),
    (&["only nocturned"], "give the server's WebSocket address"),
];

pub fn explain_dial(contact: &Contact, error: &DialError) -> Error {
    if let DialError::Transport(failures) = error
        && failures.iter().any(|(_, failure)| is_relay_full(failure))
    {
        return Code::RateLimited.error("the relay has no room for another circuit");
    }
    let first = contact.addresses.iter().find(|address| address.is_websocket()).or(contact.addresses.first());
    let cause = match error {
        DialError::Transport(failures) => {
            let tried = || failures.iter().filter(|(_, failure)| matches!(failure, TransportError::Other(_)));
            let named = tried()
                .find(|(address, _)| first.is_some_and(|it| it.with_peer(contact.peer).to_multiaddr() == *address));
            named.or(tried().next()).map_or("only nocturned dials plain TCP".into(), |(_, failure)| root_cause(failure))
        }
        DialError::WrongPeerId { .. } => "another server runs there now".into(),
        DialError::LocalPeerId { .. } => OWN_ADDRESS.into(),
        other => root_cause(other),
    };
    let Some(address) = first else { return Code::Unreachable.error(format!("could not connect ({cause})")) };
    let words = cause.to_ascii_lowercase();
    let advice = ADVICE.iter().find(|(signs, _)| signs.iter().any(|sign| words.contains(sign)));
    let advice = advice.map_or("check the address, and that the server is running", |(_, advice)| advice);
    Code::Unreachable.error(format!("could not connect to {} ({cause}); {advice}", address.socket_url()))
}

fn is_relay_full(error: &(dyn std::error::Error + 'static)) -> bool {
    matches!(error.downcast_ref(), Some(ConnectError::ResourceLimitExceeded))
        || error.source().is_some_and(is_relay_full)
}

fn root_cause(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}

pub fn explain_request(error: &OutboundFailure) -> Error {
    match error {
        OutboundFailure::Timeout => no_answer(),
        OutboundFailure::Io(error) if is_unsupported(error) => {
            Code::Unreachable.error("the peer is not a Nocturne Mesh node")
        }
        _ => connection_lost(),
    }
}

/// Streams are opened without waiting for the peer to accept their protocol, so its refusal fails the first read.
pub fn is_unsupported(error: &io::Error) -> bool {
    matches!(error.get_ref().and_then(|cause| cause.downcast_ref()), Some(NegotiationError::Failed))
}

pub fn no_answer() -> Error {
    Code::Timeout.error("the peer did not answer in time")
}

pub fn connection_lost() -> Error {
    Code::Unreachable.error("the connection was lost")
}
