//! `bootstrap.json` in a home: servers that the user has listed, each perhaps with the key that must answer there.

use data_encoding::BASE64;
use nocturne_protocol::{
    Error, Result, limits,
    ports::Address,
    record::{Hex, PublicKey},
};
use serde::Deserialize;
use serde_json::Value;

const MAX_SERVERS: usize = 64;

/// One item of the list. Names are compared without their case and separators, so that a key under `publicKey` is not
/// passed over.
#[derive(Deserialize)]
struct ListedServer {
    address: Address,
    #[serde(rename = "publickey", alias = "peerid", alias = "key")]
    public_key: Option<String>,
}

/// Returns the addresses in the file, which the host has decoded to UTF-8. An error says how the file should look.
pub fn read_bootstrap_file(contents: &[u8]) -> Result<Vec<Address>> {
    parse(contents).map_err(|error| {
        let shape = r#"{"bootstrap_nodes": [{"address": "wss://mesh.example"}]}"#;
        error
            .code
            .error(format!("bootstrap.json in the home cannot be used ({error}); write it as {shape}, or remove it"))
    })
}

fn parse(contents: &[u8]) -> Result<Vec<Address>> {
    let invalid = |error: serde_json::Error| Error::invalid(error.to_string());
    let text = String::from_utf8_lossy(contents);
    let listed = match text.trim_start().chars().next() {
        None => Vec::new(),
        Some('[') => serde_json::from_str(&text).map_err(invalid)?,
        Some(_) => {
            let mut file = with_plain_names(serde_json::from_str(&text).map_err(invalid)?);
            // A saved answer of `/api/v1/bootstrap` has the other name.
            match ["bootstrapnodes", "peers"].iter().find_map(|name| file.get_mut(name).map(Value::take)) {
                Some(Value::Array(listed)) => listed,
                _ => return Err(Error::invalid("it has no list `bootstrap_nodes`")),
            }
        }
    };
    limits::check_items("the list", &listed, MAX_SERVERS)?;
    let read_one = |item: Value| match item.as_str() {
        Some(address) => address.parse(),
        None => serde_json::from_value::<ListedServer>(with_plain_names(item)).map_err(invalid)?.into_address(),
    };
    listed.into_iter().map(read_one).collect()
}

/// Puts the names of an object in lower case, and takes out their separators.
fn with_plain_names(value: Value) -> Value {
    let Value::Object(fields) = value else { return value };
    fields.into_iter().map(|(name, value)| (name.to_lowercase().replace(['_', '-', ' '], ""), value)).collect()
}

impl ListedServer {
    /// Returns the address, with the peer id in it if a key is given.
    fn into_address(self) -> Result<Address> {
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
    fn each_way_to_list_a_server_reads_the_same() {
        let key = PublicKey([7; 32]);
        let pinned = format!("/dns/mesh.example/tcp/443/wss/p2p/{}", key.peer_id());
        let listed = |key: String| json!({ "bootstrap_nodes": [{ "address": "wss://mesh.example", "public_key": key, "note": "é" }] });
        let keys = [key.to_string(), key.peer_id().to_string(), BASE64.encode(&key.0)];
        let respelt = json!({ "Bootstrap-Nodes": [{ "Address": "wss://mesh.example", "publicKey": keys[0] }] });
        for file in keys.map(listed).into_iter().chain([respelt, json!({ "peers": [pinned] }), json!([pinned])]) {
            for saved in [file.to_string(), format!("{file:#}\n").replace('\n', "\r\n")] {
                assert_eq!(read_bootstrap_file(saved.as_bytes()), Ok(vec![pinned.parse().unwrap()]));
            }
        }
    }

    #[test]
    fn a_bad_file_is_refused_with_the_cause() {
        for (file, cause) in [
            ("{\n\"bootstrap_nodes\": [,]}", "line 2"),
            (r#"{"nodes": []}"#, "no list `bootstrap_nodes`"),
            (r#"[{"address": "a b"}]"#, "is not an address"),
            (r#"[{"address": "a:1", "public_key": "..."}]"#, "a public_key is no"),
        ] {
            let message = read_bootstrap_file(file.as_bytes()).unwrap_err().message;
            assert!(message.starts_with("bootstrap.json") && message.contains(cause), "{message}");
        }
    }
}
