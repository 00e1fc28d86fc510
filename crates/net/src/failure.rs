//! Turns the failures of libp2p, and of the host's sockets beneath it, into a cause and the next step.

use std::{error::Error as StdError, fmt, io};

use libp2p::{TransportError, core::upgrade::NegotiationError, request_response::OutboundFailure, swarm::DialError};
use nocturne_protocol::{
    Code, Error,
    ports::{Address, ConnectError, Contact},
};

/// The kinds of failure that a dial can have. A host names one when its socket fails to open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DialFailure {
    /// Nothing listens at the address.
    Refused,
    /// DNS does not know the name.
    UnknownHost,
    BadCertificate,
    /// The TLS handshake failed for another reason than the certificate.
    NotTls,
    /// The server answered with HTTP status 503.
    ServerUnavailable,
    /// The server answered with another HTTP status than the one that opens a WebSocket.
    NotWebSocket,
    /// No answer came, or there is no route to the address.
    TimedOut,
    /// The peer there has another key than the one that was dialled.
    WrongPeer,
    OwnAddress,
    /// The address is plain TCP, which this host cannot dial.
    UnsupportedAddress,
    RelayFull,
    Other,
}

impl DialFailure {
    /// Makes the error that a host's [`Dial`](crate::Dial) returns. The cause is shown to the user.
    pub fn error(self, cause: impl Into<String>) -> io::Error {
        io::Error::other(self.because(cause))
    }

    pub(crate) fn because(self, cause: impl Into<String>) -> FailedDial {
        FailedDial { kind: self, cause: cause.into() }
    }

    fn advice(self) -> &'static str {
        match self {
            Self::Refused => "nothing listens there, so start the server, or check the port and its --host",
            Self::UnknownHost => "the name does not resolve, so check its spelling and your DNS",
            Self::BadCertificate => {
                "check the name on its certificate; NODE_EXTRA_CA_CERTS, or SSL_CERT_FILE for nocturned, adds a private authority"
            }
            Self::NotTls => "it may not speak TLS, so try ws:// or http://",
            Self::ServerUnavailable => "it is full or still starting, so try again later, or use another server",
            Self::NotWebSocket => {
                "what answers is no WebSocket server; a proxy in front must pass on the Upgrade and Connection headers"
            }
            Self::TimedOut => "check this machine's network, any firewall between, and that the server runs",
            Self::WrongPeer => "if it has moved, give its new address with --bootstrap",
            Self::UnsupportedAddress => "give the server's WebSocket address",
            Self::OwnAddress | Self::RelayFull | Self::Other => "check the address, and that the server is running",
        }
    }
}

/// A failure of a dial, with the words of the library that reported it.
#[derive(Clone, Debug)]
pub struct FailedDial {
    pub kind: DialFailure,
    cause: String,
}

impl FailedDial {
    /// Reads the error of a host's socket.
    pub fn from_socket(error: &io::Error) -> Self {
        if let Some(failed) = error.get_ref().and_then(|inner| inner.downcast_ref::<Self>()) {
            return failed.clone();
        }
        let kind = match error.kind() {
            io::ErrorKind::ConnectionRefused => DialFailure::Refused,
            io::ErrorKind::TimedOut | io::ErrorKind::HostUnreachable | io::ErrorKind::NetworkUnreachable => {
                DialFailure::TimedOut
            }
            _ => DialFailure::Other,
        };
        kind.because(root_cause(error))
    }

    /// Reads the swarm's error. Of several addresses that failed, it takes the one that [`Self::explain`] names.
    pub fn from_swarm(error: &DialError, contact: &Contact) -> Self {
        match error {
            DialError::Transport(failures) => {
                let named = named_address(contact).map(|address| address.with_peer(contact.peer).to_multiaddr());
                let mut chosen = None;
                for (address, failure) in failures {
                    if let TransportError::Other(error) = failure
                        && (chosen.is_none() || named.as_ref() == Some(address))
                    {
                        chosen = Some(error);
                    }
                }
                match chosen {
                    Some(error) => Self::from_socket(error),
                    None => DialFailure::UnsupportedAddress.because("only nocturned dials plain TCP"),
                }
            }
            DialError::WrongPeerId { .. } => DialFailure::WrongPeer.because("another server runs there now"),
            DialError::LocalPeerId { .. } => DialFailure::OwnAddress.because("that is this node's own address"),
            other => DialFailure::Other.because(root_cause(other)),
        }
    }

    /// Words the failure for a user. A dial through a relay has no contact.
    pub fn explain(&self, contact: Option<&Contact>) -> ConnectError {
        let message = match contact.and_then(named_address) {
            Some(address) => format!("could not connect to {} ({self}); {}", address.socket_url(), self.kind.advice()),
            None => format!("could not connect ({self})"),
        };
        let error = Code::Unreachable.error(message);
        if self.kind == DialFailure::OwnAddress { ConnectError::OwnAddress(error) } else { ConnectError::Failed(error) }
    }
}

impl fmt::Display for FailedDial {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.cause)
    }
}

impl StdError for FailedDial {}

/// The address that an error names: the first WebSocket's, since every host can dial that.
fn named_address(contact: &Contact) -> Option<&Address> {
    contact.addresses.iter().find(|address| address.is_websocket()).or(contact.addresses.first())
}

pub fn root_cause(error: &dyn StdError) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}

pub fn explain_request(error: &OutboundFailure) -> Error {
    match error {
        OutboundFailure::Timeout => no_answer(),
        OutboundFailure::Io(error) if is_unsupported_protocol(error) => {
            Code::Unreachable.error("the peer is not a Nocturne Mesh node")
        }
        _ => connection_lost(),
    }
}

/// Streams are opened without waiting for the peer to accept their protocol, so its refusal fails the first read.
pub fn is_unsupported_protocol(error: &io::Error) -> bool {
    matches!(error.get_ref().and_then(|cause| cause.downcast_ref()), Some(NegotiationError::Failed))
}

pub fn no_answer() -> Error {
    Code::Timeout.error("the peer did not answer in time")
}

pub fn connection_lost() -> Error {
    Code::Unreachable.error("the connection was lost")
}
