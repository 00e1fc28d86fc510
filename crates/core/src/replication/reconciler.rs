//! Fetches what a server has and this node lacks. Negentropy finds the difference, with traffic that follows its size.
//!
//! The server decides which of its records the asker may have, and keeps no state between messages.

use std::rc::Rc;

use data_encoding::BASE64;
use negentropy::{Id, Negentropy, NegentropyStorageVector};
use nocturne_protocol::{
    Code, Error, Result,
    order::sorted,
    ports::{PeerId, Standing},
    record::{Domain, Hash, PublicKey},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::inventory::{Inventory, InventoryItem};
use crate::{
    peers::{PeerParts, Rpc},
    replica::{Placement, Rate, RateClass, RecordSource, ReplicaParts},
};

/// This is enough for some millions of differences.
const MAX_ROUNDS: usize = 2048;

/// Which records are compared.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SyncScope {
    /// Those that two servers should both hold.
    Holdings,
    /// The public records of a domain, or of all domains.
    Public(Option<Domain>),
    /// The shared records that one of the asker's keys has signed.
    SignedBy(PublicKey),
}

impl SyncScope {
    /// Returns a test of whether a record is compared with the other node.
    pub fn filter<'a>(&'a self, placement: &'a Placement, other: &PeerId) -> impl Fn(&InventoryItem) -> bool + use<'a> {
        let other_holds = placement.is_held_by(other);
        move |item| match self {
            Self::Holdings => item.is_held(&other_holds),
            Self::Public(domain) => item.is_public_in(domain.as_ref()),
            Self::SignedBy(key) => item.is_by(key),
        }
    }
}

/// One round of negentropy. Its messages are in base64 both ways.
#[derive(Serialize, Deserialize)]
pub struct Compare {
    pub scope: SyncScope,
    pub message: String,
}

impl Compare {
    /// A message of this size still fits one request in base64.
    pub const MAX_MESSAGE_BYTES: u64 = 128 * 1024;
}

impl Rpc for Compare {
    const OP: &str = "compare";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Sync);
    type Reply = CompareReply;
}

#[derive(Serialize, Deserialize)]
pub struct CompareReply {
    pub message: String,
    /// This is false if the server may itself lack records.
    pub complete: bool,
}

/// Asks for records by hash. The reply has a record or `null` for as many of the first hashes as fit.
#[derive(Serialize, Deserialize)]
pub struct Pull {
    pub scope: SyncScope,
    pub hashes: Vec<Hash>,
    /// A node that has run out of room asks only for the records that have priority, such as retractions.
    pub retractions_only: bool,
}

impl Pull {
    pub const MAX_HASHES: usize = 256;
}

impl Rpc for Pull {
    const OP: &str = "pull";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(RateClass::Transfer);
    type Reply = Vec<Option<Box<RawValue>>>;
}

/// What a comparison with a server has shown.
pub struct Reconciled {
    /// Whether the server said that it lacks nothing.
    pub is_server_complete: bool,
    /// The hashes of the records that this node has and the server lacks.
    pub server_lacks: Vec<Hash>,
}

pub struct Reconciler {
    local: Rc<ReplicaParts>,
    peers: Rc<PeerParts>,
    inventory: Rc<Inventory>,
}

impl Reconciler {
    pub(super) fn new(local: &Rc<ReplicaParts>, peers: &Rc<PeerParts>, inventory: Rc<Inventory>) -> Self {
        Self { local: local.clone(), peers: peers.clone(), inventory }
    }

    /// Fills the inventory from the store, unless that has been done.
    pub async fn load_inventory(&self) -> Result<()> {
        self.inventory.load(&self.local.runtime, &self.local.storage, &self.local.replica).await
    }

    /// Compares the two sides' records, and fetches those that this node lacks. A node that runs out of room still
    /// takes the retractions, and then fails.
    pub async fn reconcile(&self, server: PeerId, scope: &SyncScope) -> Result<Reconciled> {
        self.load_inventory().await?;
        let own = self.own_side(&server, scope)?;
        let mut negentropy = Negentropy::borrowed(&own, Compare::MAX_MESSAGE_BYTES).map_err(Error::internal)?;
        let mut message = negentropy.initiate().map_err(Error::internal)?;
        let mut reconciled = Reconciled { is_server_complete: true, server_lacks: Vec::new() };
        let mut no_room = None;
        for _ in 0..MAX_ROUNDS {
            let reply = self
                .peers
                .rpc
                .call(server, &Compare { scope: scope.clone(), message: BASE64.encode(&message) })
                .await?;
            reconciled.is_server_complete &= reply.complete;
            let mut only_ours = Vec::new();
            let mut only_theirs = Vec::new();
            let theirs = BASE64.decode(reply.message.as_bytes()).map_err(garbled_comparison)?;
            let next =
                negentropy.reconcile_with_ids(&theirs, &mut only_ours, &mut only_theirs).map_err(garbled_comparison)?;
            reconciled.server_lacks.extend(only_ours.iter().map(|id| Hash(id.to_bytes())));
            // The library lists them in an order that differs from run to run.
            let lacking = sorted(only_theirs.iter().map(|id| Hash(id.to_bytes())), Ord::cmp);
            self.pull(server, scope, lacking, &mut no_room).await?;
            match next {
                Some(next) => message = next,
                None => return no_room.map_or(Ok(reconciled), Err),
            }
        }
        Err(Code::Timeout.error("the comparison did not come to an end"))
    }

    /// Fetches and admits records. `no_room` is set to the refusal of the first that does not fit.
    async fn pull(
        &self,
        server: PeerId,
        scope: &SyncScope,
        mut hashes: Vec<Hash>,
        no_room: &mut Option<Error>,
    ) -> Result<()> {
        let ReplicaParts { rates, replica, .. } = &*self.local;
        loop {
            // Their author may have sent them meanwhile.
            hashes.retain(|hash| !self.inventory.items().contains_key(hash));
            if hashes.is_empty() {
                return Ok(());
            }
            let first = hashes.iter().take(Pull::MAX_HASHES).copied().collect();
            let request = Pull { scope: scope.clone(), hashes: first, retractions_only: no_room.is_some() };
            let texts = self.peers.rpc.call(server, &request).await?;
            hashes.drain(..texts.len().clamp(1, request.hashes.len()));
            let texts: Vec<_> = texts.into_iter().take(Pull::MAX_HASHES).flatten().collect();
            for outcome in replica.admit(rates.verify_records(server, &texts), RecordSource::Pulled(server)).await? {
                match outcome {
                    Ok(_) => {}
                    Err(refusal) if refusal.code == Code::StorageFull => *no_room = Some(refusal),
                    Err(refusal) => tracing::debug!(%server, "a pulled record was refused: {refusal}"),
                }
            }
        }
    }

    /// Lists the asker's side of a comparison. Of its own records, a client lists only those that the server should
    /// hold.
    fn own_side(&self, server: &PeerId, scope: &SyncScope) -> Result<NegentropyStorageVector> {
        if let SyncScope::SignedBy(key) = scope {
            let placement = self.peers.links.likely_placement();
            let server_holds = placement.is_held_by(server);
            return self.list_hashes(&|item| item.is_by(key) && item.is_held(&server_holds));
        }
        self.list_hashes(&scope.filter(&self.peers.links.placement(), server))
    }

    /// Lists the hashes of the selected records that are not hidden, in the form that negentropy takes.
    pub fn list_hashes(&self, is_selected: &dyn Fn(&InventoryItem) -> bool) -> Result<NegentropyStorageVector> {
        let now = self.local.runtime.now();
        let items = self.inventory.items();
        let listed = items.iter().filter(|(_, item)| is_selected(item) && !item.is_hidden(&self.local.trust, now));
        comparable_set(&mut listed.map(|(hash, _)| *hash))
    }
}

/// Puts distinct hashes into the form that negentropy takes.
pub fn comparable_set(hashes: &mut dyn Iterator<Item = Hash>) -> Result<NegentropyStorageVector> {
    let mut set = NegentropyStorageVector::new();
    for hash in hashes {
        set.insert(0, Id::from_byte_array(hash.0)).map_err(Error::internal)?;
    }
    set.seal().map_err(Error::internal)?;
    Ok(set)
}

/// Answers one round of a peer's comparison with this set. Both messages are in base64.
pub fn answer_comparison(own: &NegentropyStorageVector, message: &str) -> Result<String> {
    let mut negentropy = Negentropy::borrowed(own, Compare::MAX_MESSAGE_BYTES).map_err(Error::internal)?;
    let theirs = BASE64.decode(message.as_bytes()).map_err(garbled_comparison)?;
    Ok(BASE64.encode(&negentropy.reconcile(&theirs).map_err(garbled_comparison)?))
}

pub fn garbled_comparison(cause: impl std::fmt::Display) -> Error {
    Error::invalid(format!("the message of the comparison is garbled: {cause}"))
}
