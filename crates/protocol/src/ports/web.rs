//! The web port, for confirming a key where its owner publishes it, and for reaching MESH nodes. A browser has none.

use std::net::{IpAddr, Ipv4Addr};

use async_trait::async_trait;

use crate::Result;

#[async_trait(?Send)]
pub trait Web {
    /// Resolves the URL's host.
    async fn addresses(&self, url: &str) -> Result<Vec<IpAddr>>;

    /// GETs the URL from that address and no other, and returns the body of a 200 answer. The caller has checked the
    /// address, so this follows no redirect and uses no proxy. It fails past `limit` bytes.
    async fn get(&self, url: &str, address: IpAddr, limit: usize) -> Result<String>;

    /// Sends a request to a URL that the user has named: a POST if there is JSON, and else a GET. It returns the status
    /// and the body, needs TLS 1.3 for `https`, follows no redirect, and fails past `limit` bytes.
    async fn exchange(&self, url: &str, json: Option<String>, limit: usize) -> Result<(u16, String)>;
}

/// Whether the address is one of the open internet, and not of this machine, a private network or a special use.
pub fn is_public(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(v4) => !matches!(
            v4.octets(),
            [0 | 10 | 127 | 224.., ..]
                | [100, 64..128, ..]
                | [169, 254, ..]
                | [172, 16..32, ..]
                | [192, 168, ..]
                | [192, 0, 0 | 2, _]
                | [198, 18 | 19, ..]
                | [198, 51, 100, _]
                | [203, 0, 113, _]
        ),
        IpAddr::V6(v6) => match v6.segments() {
            // NAT64 and 6to4 lead to the IPv4 address that they contain.
            [0x64, 0xff9b, 0, 0, 0, 0, high, low] | [0x2002, high, low, ..] => {
                is_public(Ipv4Addr::from_bits(u32::from(high) << 16 | u32::from(low)).into())
            }
            [0x2001, ..0x200 | 0xdb8, ..] => false,
            [first, ..] => (0x2000..0x4000).contains(&first),
        },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_private_however_it_is_spelt() {
        let private = "0.0.0.0 10.1.2.3 127.0.0.2 100.64.0.1 169.254.1.1 172.31.0.1 192.168.1.1 255.255.255.255 :: ::1 \
                       fe80::1 fd00::1 ff02::1 ::ffff:10.0.0.1 ::10.0.0.1 64:ff9b::7f00:1 2002:c0a8:101:: 2001::1";
        let public = "11.0.0.1 172.32.0.1 100.128.0.1 ::ffff:11.0.0.1 64:ff9b::b00:1 2a00::1";
        for (addresses, expected) in [(private, false), (public, true)] {
            for address in addresses.split_whitespace() {
                assert_eq!(is_public(address.parse().unwrap()), expected, "{address}");
            }
        }
    }
}
