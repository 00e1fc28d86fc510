//! Fetches what a server has and this node lacks. Negentropy finds the difference, with traffic that follows its size.
//!
//! The side that has the records decides which of them the other may have, and keeps no state between messages.

use data_encoding::BASE64;
use negentropy::{Id, Negentropy, NegentropyStorageVector};
use nocturne_protocol::{
    Code, Error, Result, limits,
    order::sorted,
    ports::{PeerId, Standing},
    record::{Domain, EntryId, Hash, PublicKey},
};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Repair, inventory::Item};
use crate::{
    peers::{Placement, Rpc},
    replica::{Budget, Class, Rate, Source},
};

/// In base64 it still fits one message.
const FRAME_BYTES: u64 = 128 * 1024;
/// Enough for some millions of differences.
const ROUNDS: usize = 2048;
const PULLED_AT_ONCE: usize = 256;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Scope {
    /// What the asker, a server, should hold.
    Holdings,
    /// The public entries of a domain, or of all.
    Public(Option<Domain>),
    /// What a key of the asker's has signed, as far as it is shared.
    SignedBy(PublicKey),
}

/// What a comparison with a server has shown.
pub(super) struct Reconciled {
    /// Whether the server vouched that it lacks nothing.
    pub is_complete: bool,
    /// The hashes of the records that this node has and the server lacks.
    pub surplus: Vec<Hash>,
}

/// One round of negentropy, in base64 both ways.
#[derive(Serialize, Deserialize)]
pub struct Compare {
    scope: Scope,
    message: String,
}

impl Rpc for Compare {
    const OP: &str = "compare";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Sync);
    type Reply = Comparison;
}

#[derive(Serialize, Deserialize)]
pub struct Comparison {
    message: String,
    /// False if the server may itself lack entries.
    complete: bool,
}

/// The reply has a record or `null` for as many of the first hashes as fit.
#[derive(Serialize, Deserialize)]
pub struct Pull {
    scope: Scope,
    hashes: Vec<Hash>,
    /// From a node that has no room for anything else.
    #[serde(default)]
    retractions_only: bool,
}

impl Rpc for Pull {
    const OP: &str = "pull";
    const CALLER: Standing = Standing::Guest;
    const RATE: Rate = Rate::PerRequest(Class::Transfer);
    type Reply = Vec<Option<Box<RawValue>>>;
}

impl Repair {
    /// Fetches what this node lacks, and says whether the server vouched that it lacks nothing.
    pub(super) async fn pull_from(&self, server: PeerId, scope: &Scope) -> Result<bool> {
        Ok(self.reconcile(server, scope).await?.is_complete)
    }

    /// Compares the two sides' records, and fetches those that this node lacks. A node that runs out of room still takes
    /// the retractions.
    pub(super) async fn reconcile(&self, server: PeerId, scope: &Scope) -> Result<Reconciled> {
        self.inventory.load(&self.replica).await?;
        let own = self.listing_for(&server, scope)?;
        let mut comparison = Negentropy::borrowed(&own, FRAME_BYTES).map_err(Error::internal)?;
        let mut next = Some(comparison.initiate().map_err(Error::internal)?);
        let mut reconciled = Reconciled { is_complete: true, surplus: Vec::new() };
        let mut no_room = None;
        for _ in 0..ROUNDS {
            let Some(message) = next else { return no_room.map_or(Ok(reconciled), Err) };
            let reply =
                self.peers.call(server, &Compare { scope: scope.clone(), message: BASE64.encode(&message) }).await?;
            reconciled.is_complete &= reply.complete;
            let mut surplus = Vec::new();
            let mut lacking = Vec::new();
            next =
                comparison.reconcile_with_ids(&decode(&reply.message)?, &mut surplus, &mut lacking).map_err(garbled)?;
            reconciled.surplus.extend(surplus.iter().map(|id| Hash(id.to_bytes())));
            // The library lists them in an order that differs from run to run.
            let lacking = sorted(lacking.iter().map(|id| Hash(id.to_bytes())), Ord::cmp);
            self.pull(server, scope, lacking, &mut no_room).await?;
        }
        Err(Code::Timeout.error("the comparison did not come to an end"))
    }

    async fn pull(
        &self,
        server: PeerId,
        scope: &Scope,
        mut hashes: Vec<Hash>,
        no_room: &mut Option<Error>,
    ) -> Result<()> {
        loop {
            // Their author may have sent them meanwhile.
            hashes.retain(|hash| !self.inventory.items().contains_key(hash));
            if hashes.is_empty() {
                return Ok(());
            }
            let first = hashes.iter().take(PULLED_AT_ONCE).copied().collect();
            let request = Pull { scope: scope.clone(), hashes: first, retractions_only: no_room.is_some() };
            let texts = self.peers.call(server, &request).await?;
            hashes.drain(..texts.len().clamp(1, request.hashes.len()));
            let texts: Vec<_> = texts.into_iter().take(PULLED_AT_ONCE).flatten().collect();
            let verdicts = self.replica.admit(self.replica.verify_from(server, &texts), Source::Pulled(server)).await?;
            for refusal in verdicts.into_iter().filter_map(Result::err) {
                match refusal.code {
                    Code::StorageFull => *no_room = Some(refusal),
                    _ => tracing::debug!(%server, "a pulled record was refused: {refusal}"),
                }
            }
        }
    }

    pub async fn on_compare(&self, asker: PeerId, request: Compare) -> Result<Comparison> {
        self.prepare_for(&asker, &request.scope).await?;
        let own = self.listing(selector(&request.scope, &self.peers.placement(), &asker))?;
        let mut comparison = Negentropy::owned(own, FRAME_BYTES).map_err(Error::internal)?;
        let message = BASE64.encode(&comparison.reconcile(&decode(&request.message)?).map_err(garbled)?);
        Ok(Comparison { message, complete: self.replica.usage.is_complete() })
    }

    pub async fn on_pull(&self, asker: PeerId, request: Pull) -> Result<Vec<Option<Box<RawValue>>>> {
        limits::check_items("the list of hashes", &request.hashes, PULLED_AT_ONCE)?;
        self.prepare_for(&asker, &request.scope).await?;
        let placement = self.peers.placement();
        let is_selected = selector(&request.scope, &placement, &asker);
        let id_of = |hash| {
            self.inventory
                .items()
                .get(hash)
                .filter(|item| is_selected(item) && !item.is_hidden(&self.replica))
                .map(|item| item.id)
        };
        let ids: Vec<Option<EntryId>> = request.hashes.iter().map(id_of).collect();

        let mut versions = self.replica.versions(&ids.iter().flatten().copied().collect::<Vec<_>>()).await?.into_iter();
        let mut budget = Budget::default();
        let copy = |id: &Option<EntryId>| match id.and_then(|_| versions.next().flatten()) {
            Some(version) if !request.retractions_only || version.is_urgent() => budget.take(&version.signed).map(Some),
            _ => Some(None),
        };
        Ok(ids.iter().map_while(copy).collect())
    }

    async fn prepare_for(&self, asker: &PeerId, scope: &Scope) -> Result<()> {
        if *scope == Scope::Holdings && self.replica.standing(asker) != Standing::Server {
            return Err(Code::UntrustedNode.error("only a server can ask for what it should hold"));
        }
        if let Scope::SignedBy(key) = scope {
            self.require_own_key(asker, key)?;
        }
        self.inventory.load(&self.replica).await
    }

    /// The asker's side of a comparison. Of its own records, a client lists only those that the server should hold.
    fn listing_for(&self, server: &PeerId, scope: &Scope) -> Result<NegentropyStorageVector> {
        if let Scope::SignedBy(key) = scope {
            let placement = self.peers.likely_placement();
            let is_held = placement.is_held_by(server);
            return self.listing(|item| item.is_by(key) && item.is_held(&is_held));
        }
        self.listing(selector(scope, &self.peers.placement(), server))
    }

    fn listing(&self, is_selected: impl Fn(&Item) -> bool) -> Result<NegentropyStorageVector> {
        let mut listing = NegentropyStorageVector::new();
        for (hash, _) in
            self.inventory.items().iter().filter(|(_, item)| is_selected(item) && !item.is_hidden(&self.replica))
        {
            listing.insert(0, Id::from_byte_array(hash.0)).map_err(Error::internal)?;
        }
        listing.seal().map(|()| listing).map_err(Error::internal)
    }
}

/// Picks the items that are compared with another node.
fn selector<'a>(scope: &'a Scope, placement: &'a Placement, other: &PeerId) -> impl Fn(&Item) -> bool + use<'a> {
    let is_held = placement.is_held_by(other);
    move |item| match scope {
        Scope::Holdings => item.is_held(&is_held),
        Scope::Public(wanted) => item.is_public_in(wanted.as_ref()),
        Scope::SignedBy(key) => item.is_by(key),
    }
}

fn decode(message: &str) -> Result<Vec<u8>> {
    BASE64.decode(message.as_bytes()).map_err(garbled)
}

fn garbled(cause: impl std::fmt::Display) -> Error {
    Error::invalid(format!("the message of the comparison is garbled: {cause}"))
}
