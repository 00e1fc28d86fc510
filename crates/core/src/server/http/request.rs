//! An HTTP request, and whether its sender may have the dashboard.

use std::net::IpAddr;

#[derive(Default)]
pub struct Request<'a> {
    pub method: &'a str,
    /// The path without the query.
    pub path: &'a str,
    pub accept_encoding: &'a str,
    /// The host may cut this off one byte past [`BODY_BYTES`](nocturne_protocol::limits::BODY_BYTES).
    pub body: &'a [u8],
    /// The caller's IP address.
    pub client: &'a str,
    /// The name and port that the caller asked for.
    pub host: &'a str,
    pub dashboard: Dashboard,
}

/// Where a host is willing to serve the dashboard.
///
/// The page holds a browser's keys. Over plain HTTP anyone on the network can replace it and take them, so it is served
/// only where no network lies between, where TLS protects it, or where the server's owner accepts the risk.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Dashboard {
    /// The server speaks plain HTTP, so only browsers on its own machine get the page.
    #[default]
    OnLoopback,
    /// The server has TLS or an `https` public URL, or was given `--insecure-dashboard`.
    Everywhere,
    /// The server's public URL is plain HTTP. A proxy on its machine then makes every browser look local.
    Nowhere,
}

impl Request<'_> {
    /// A browser that asked for `localhost` is local too, though a container's port mapping gives it another address.
    pub(super) fn may_have_the_dashboard(&self) -> bool {
        match self.dashboard {
            Dashboard::OnLoopback => is_loopback(self.client) || is_loopback(without_port(self.host)),
            Dashboard::Everywhere => true,
            Dashboard::Nowhere => false,
        }
    }
}

fn without_port(host: &str) -> &str {
    let name = match host.rsplit_once(':') {
        // An IPv6 address in brackets has colons of its own.
        Some((name, _)) if !host.ends_with(']') => name,
        _ => host,
    };
    name.trim_matches(['[', ']'])
}

fn is_loopback(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost") || host.parse::<IpAddr>().is_ok_and(|ip| ip.to_canonical().is_loopback())
}
