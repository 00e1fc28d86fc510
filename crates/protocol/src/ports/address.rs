//! The address of a server, parsed from any form that a person may type: `host:port`, a URL or a multiaddr.

use std::{fmt, net::IpAddr, str::FromStr};

use libp2p_identity::PeerId;
use multiaddr::{Multiaddr, Protocol};
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

const DEFAULT_PORT: u16 = 9090;
/// The longest multiaddr that is accepted, not counting its peer id.
const MAX_BYTES: usize = 512;
/// Room for `/p2p/` and the longest peer id.
const PEER_SUFFIX_BYTES: usize = 128;

/// Where a server accepts connections. It is shown and stored as a multiaddr.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(type = "string"))]
#[serde(try_from = "String", into = "String")]
pub struct Address {
    host: Host,
    port: u16,
    transport: Transport,
    /// The URL's path, which is empty or starts with a slash.
    path: String,
    peer: Option<PeerId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Transport {
    Ws,
    Wss,
    /// Plain TCP, which only native servers speak.
    Tcp,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Host {
    Ip(IpAddr),
    Name(String),
}

impl Address {
    /// Returns the peer that the multiaddr named with `/p2p/`.
    pub fn peer(&self) -> Option<PeerId> {
        self.peer
    }

    pub fn with_peer(&self, peer: Option<PeerId>) -> Self {
        Self { peer, ..self.clone() }
    }

    /// Returns the address for plain TCP at another port of the same host.
    pub fn with_tcp_port(&self, port: u16) -> Self {
        Self { port, transport: Transport::Tcp, path: String::new(), ..self.clone() }
    }

    /// Whether it is a WebSocket address, which every kind of node can dial.
    pub fn is_websocket(&self) -> bool {
        self.transport != Transport::Tcp
    }

    pub fn is_loopback(&self) -> bool {
        match &self.host {
            Host::Ip(ip) => ip.is_loopback(),
            Host::Name(name) => name == "localhost",
        }
    }

    /// Returns a `ws`, `wss` or `tcp` URL.
    pub fn socket_url(&self) -> String {
        self.url("ws")
    }

    pub fn http_url(&self) -> String {
        self.url("http")
    }

    fn url(&self, scheme: &str) -> String {
        let host = match &self.host {
            Host::Ip(IpAddr::V6(ip)) => format!("[{ip}]"),
            Host::Ip(ip) => ip.to_string(),
            Host::Name(name) => name.clone(),
        };
        let (secure, default_port) = match self.transport {
            Transport::Ws => ("", 80),
            Transport::Wss => ("s", 443),
            Transport::Tcp => return format!("tcp://{host}:{}", self.port),
        };
        let port = if self.port == default_port { String::new() } else { format!(":{}", self.port) };
        format!("{scheme}{secure}://{host}{port}{}", self.path)
    }

    pub fn to_multiaddr(&self) -> Multiaddr {
        let host = match &self.host {
            Host::Ip(ip) => Protocol::from(*ip),
            Host::Name(name) => Protocol::Dns(name.into()),
        };
        let path = if self.path.is_empty() { "/" } else { &self.path }.into();
        let mut multiaddr = Multiaddr::empty().with(host).with(Protocol::Tcp(self.port));
        match self.transport {
            Transport::Ws => multiaddr.push(Protocol::Ws(path)),
            Transport::Wss => multiaddr.push(Protocol::Wss(path)),
            Transport::Tcp => {}
        }
        if let Some(peer) = self.peer {
            multiaddr.push(Protocol::P2p(peer));
        }
        multiaddr
    }

    pub fn from_multiaddr(multiaddr: &Multiaddr) -> Option<Self> {
        let mut parts = multiaddr.iter().peekable();
        let host = match parts.next()? {
            Protocol::Ip4(ip) => Host::Ip(ip.into()),
            Protocol::Ip6(ip) => Host::Ip(ip.into()),
            Protocol::Dns(name) | Protocol::Dns4(name) | Protocol::Dns6(name) => Host::parse(&name)?,
            _ => return None,
        };
        let Protocol::Tcp(port) = parts.next()? else { return None };
        let tls = parts.next_if_eq(&Protocol::Tls).is_some();
        let (transport, path) = match (tls, parts.next_if(|part| !matches!(part, Protocol::P2p(_)))) {
            (false, Some(Protocol::Ws(path))) => (Transport::Ws, path),
            (_, Some(Protocol::Ws(path) | Protocol::Wss(path))) => (Transport::Wss, path),
            (false, None) => (Transport::Tcp, "".into()),
            _ => return None,
        };
        let peer = match (parts.next(), parts.next()) {
            (None, _) => None,
            (Some(Protocol::P2p(peer)), None) => Some(peer),
            _ => return None,
        };
        Self { host, port, transport, path: clean_path(&path)?, peer }.unless_too_long()
    }

    fn from_url(url: &str) -> Option<Self> {
        let (scheme, rest) = url.split_once("://").unwrap_or(("", url));
        let (transport, default_port) = match scheme.to_ascii_lowercase().as_str() {
            "" => (Transport::Ws, Some(DEFAULT_PORT)),
            "ws" | "http" => (Transport::Ws, Some(80)),
            "wss" | "https" => (Transport::Wss, Some(443)),
            "tcp" => (Transport::Tcp, None),
            _ => return None,
        };
        let rest = rest.split(['#', '?']).next()?;
        let (authority, path) = rest.split_once('/').unwrap_or((rest, ""));
        let (host, port) = match authority.rsplit_once(':') {
            Some((host, port)) if !port.ends_with(']') => (host, port.parse().ok()?),
            _ => (authority, default_port?),
        };
        let path = clean_path(path)?;
        if transport == Transport::Tcp && !path.is_empty() {
            return None;
        }
        Self { host: Host::parse(host)?, port, transport, path, peer: None }.unless_too_long()
    }

    /// Checks the length of the stored form, which is longer than the typed URL. A node would not start if it could not
    /// parse an address that it had stored.
    fn unless_too_long(self) -> Option<Self> {
        if self.with_peer(None).to_string().len() <= MAX_BYTES { Some(self) } else { None }
    }
}

impl Host {
    fn parse(host: &str) -> Option<Self> {
        if let Some(ip) = host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
            return ip.parse().map(|ip| Self::Ip(IpAddr::V6(ip))).ok();
        }
        if let Ok(ip) = host.parse() {
            return Some(Self::Ip(IpAddr::V4(ip)));
        }
        if is_made_of(host, "-._") { Some(Self::Name(host.to_ascii_lowercase())) } else { None }
    }
}

fn clean_path(path: &str) -> Option<String> {
    match path.trim_matches('/') {
        "" => Some(String::new()),
        path if is_made_of(path, "-._~/%") => Some(format!("/{path}")),
        _ => None,
    }
}

/// Whether `text` is not empty, and has only ASCII letters, digits and this punctuation.
fn is_made_of(text: &str, punctuation: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || punctuation.contains(c))
}

impl FromStr for Address {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        crate::limits::check_bytes("the address", text, MAX_BYTES + PEER_SUFFIX_BYTES)?;
        let address = if text.starts_with('/') {
            text.parse().ok().and_then(|multiaddr| Self::from_multiaddr(&multiaddr))
        } else {
            Self::from_url(text)
        };
        address.ok_or_else(|| {
            Error::invalid(format!(
                "{text:?} is not an address; write it as host:port, as a ws, wss, http, https or tcp URL, or as a \
                 multiaddr"
            ))
        })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_multiaddr().fmt(f)
    }
}

impl TryFrom<String> for Address {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<Address> for String {
    fn from(address: Address) -> Self {
        address.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::record::PublicKey;

    #[test]
    fn every_typed_form_names_the_same_socket_and_survives_storage() {
        let peer = PublicKey([7; 32]).peer_id();
        for (typed, url) in [
            ("127.0.0.1:9000", "ws://127.0.0.1:9000"),
            (" Mesh.Example ", "ws://mesh.example:9090"),
            ("ws://[::1]:81/", "ws://[::1]:81"),
            ("http://[::1]", "ws://[::1]"),
            ("HTTPS://mesh.example/team/#join=x", "wss://mesh.example/team"),
            ("/dns4/mesh.example/tcp/443/tls/ws", "wss://mesh.example"),
            (&format!("/ip4/127.0.0.1/tcp/1/ws/p2p/{peer}"), "ws://127.0.0.1:1"),
            ("tcp://[::1]:80", "tcp://[::1]:80"),
            (&format!("/ip4/127.0.0.1/tcp/1/p2p/{peer}"), "tcp://127.0.0.1:1"),
        ] {
            let address: Address = typed.parse().unwrap();
            assert_eq!(address.socket_url(), url);
            assert_eq!(address.to_string().parse(), Ok(address));
        }
    }

    #[test]
    fn the_longest_addresses_that_are_taken_survive_storage() {
        for form in ["*", "wss://a/*", "ws://a/b*/////////c", "/dns4/*/tcp/1/tls/ws"] {
            let mut taken = (1..MAX_BYTES + PEER_SUFFIX_BYTES)
                .filter_map(|length| form.replace('*', &"a".repeat(length)).parse().ok());
            let longest: Address = taken.next_back().unwrap();
            assert_eq!(longest.to_string().len(), MAX_BYTES);
            let address = longest.with_peer(Some(PublicKey([7; 32]).peer_id()));
            assert_eq!(address.to_string().parse(), Ok(address));
        }
    }

    #[test]
    fn what_is_no_address_is_refused() {
        for typed in
            ["", "ftp://host", "host:port", "host:70000", "a b:1", "user@host", "tcp://host", "/ip4/127.0.0.1/udp/1"]
        {
            assert!(typed.parse::<Address>().unwrap_err().message.contains("is not an address"), "{typed}");
        }
    }
}
