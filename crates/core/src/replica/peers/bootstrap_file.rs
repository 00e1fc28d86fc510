//! `bootstrap.json` in a home: servers that the user has listed, each perhaps with the key that must answer there.

use data_encoding::BASE64;
use serde::Deserialize;

use crate::{
    Error, Result, decode_text, limits,
    ports::Address,
    record::{Hex, PublicKey},
};

const SERVERS: usize = 64;

#[derive(Deserialize)]
struct File {
    /// A saved answer of `/api/v1/bootstrap` has the other name.
    #[serde(alias = "peers")]
    bootstrap_nodes: Vec<serde_json::Value>,
}

#[derive(Deserialize)]
struct Listed {
    address: Address,
    public_key: Option<String>,
}

pub fn read_bootstrap_file(contents: &[u8]) -> Result<Vec<Address>> {
    read(contents).map_err(|error| {
        let shape = r#"{"bootstrap_nodes": [{"address": "wss://mesh.example"}]}"#;
        error
            .code
            .error(format!("bootstrap.json in the home cannot be used ({error}); write it as {shape}, or remove it"))
    })
}

fn read(contents: &[u8]) -> Result<Vec<Address>> {
    let invalid = |error: serde_json::Error| Error::invalid(error.to_string());
    let text = decode_text(contents);
    let listed = match text.trim_start().chars().next() {
        None => Vec::new(),
        Some('[') => serde_json::from_str(&text).map_err(invalid)?,
        Some(_) => serde_json::from_str::<File>(&text).map_err(invalid)?.bootstrap_nodes,
    };
    limits::check_items("the list", &listed, SERVERS)?;
    let read_one = |item: serde_json::Value| match item.as_str() {
        Some(address) => address.parse(),
        None => serde_json::from_value::<Listed>(item).map_err(invalid)?.pinned(),
    };
    listed.into_iter().map(read_one).collect()
}

impl Listed {
    fn pinned(self) -> Result<Address> {
        let Some(text) = self.public_key.as_deref().map(str::trim).filter(|text| !text.is_empty()) else {
            return Ok(self.address);
        };
        let base64 = || BASE64.decode(text.as_bytes()).ok()?.try_into().ok();
        let key = Hex::decode(text.as_bytes()).or_else(base64).map(PublicKey).or_else(|| PublicKey::from_node_id(text));
        let key = key.ok_or_else(|| Error::invalid("a public_key is no peer id, and no key in hex or base64"))?;
        Ok(self.address.with_peer(Some(key.peer_id())))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn each_way_to_list_a_server_and_to_save_the_file_reads_the_same() {
        let key = PublicKey([7; 32]);
        let pinned = format!("/dns/mesh.example/tcp/443/wss/p2p/{}", key.peer_id());
        let listed = |key: String| json!({ "bootstrap_nodes": [{ "address": "wss://mesh.example", "public_key": key, "note": "é" }] });
        let keys = [key.to_string(), key.peer_id().to_string(), BASE64.encode(&key.0)];
        for file in keys.map(listed).into_iter().chain([json!({ "peers": [pinned] }), json!([pinned])]) {
            let text = format!("\u{feff}{file:#}\n").replace('\n', "\r\n");
            let utf16 = |write: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(write).collect();
            for saved in [
                file.to_string().into_bytes(),
                text.clone().into_bytes(),
                utf16(u16::to_le_bytes),
                utf16(u16::to_be_bytes),
            ] {
                assert_eq!(read_bootstrap_file(&saved), Ok(vec![pinned.parse().unwrap()]));
            }
        }
    }

    #[test]
    fn a_bad_file_is_refused_with_the_cause() {
        for (file, cause) in [
            ("{\n\"bootstrap_nodes\": [,]}", "line 2"),
            (r#"{"nodes": []}"#, "missing field `bootstrap_nodes`"),
            (r#"[{"address": "a b"}]"#, "is not an address"),
            (r#"[{"address": "a:1", "public_key": "..."}]"#, "a public_key is no"),
        ] {
            let message = read_bootstrap_file(file.as_bytes()).unwrap_err().message;
            assert!(message.starts_with("bootstrap.json") && message.contains(cause), "{message}");
        }
    }
}
