//! The DHT, which finds the addresses of servers. A browser has none, and there these calls do nothing.

use async_trait::async_trait;

use super::contact::Contact;

#[async_trait(?Send)]
pub trait Routing {
    /// Offers a certified server to the routing table.
    async fn add_server(&self, contact: Contact);

    /// Looks up the servers closest to the key. Returns up to 20 that answered, the closest first, without this node.
    async fn closest_servers(&self, key: Vec<u8>) -> Vec<Contact>;

    /// Replaces the records, each a key and a value, that the DHT answers guests with.
    async fn set_dht_records(&self, records: Vec<(String, String)>);
}
