//! Who this node trusts: the current ledger, and what follows from it and from the votes on quarantine.
//!
//! Every question is answered from memory. Grants are written to the store before they take effect.

use std::{cell::RefCell, rc::Rc};

use nocturne_protocol::{
    Error, Result,
    live_message::{LiveMessage, MessageBody},
    ports::{PeerId, Runtime, Signal, Standing, Timestamp},
    record::{OperatorId, PublicKey},
    trust::{Access, Grant, Identity, Role},
};

use super::{
    evaluator::{DecidedCases, EvaluatorCache, ReviewEvaluator},
    ledger::Ledger,
    review_index::ReviewIndex,
    source::RecordSource,
    storage::{Storage, WriteGuard},
    table::Batch,
};

pub struct TrustState {
    runtime: Runtime,
    storage: Rc<Storage>,
    identity: Rc<Identity>,
    reviews: Rc<ReviewIndex>,
    ledger: RefCell<Option<Rc<Ledger>>>,
    evaluator_cache: EvaluatorCache,
    changed: Signal,
}

impl TrustState {
    pub(super) async fn load(
        runtime: Runtime,
        storage: Rc<Storage>,
        identity: Rc<Identity>,
        reviews: Rc<ReviewIndex>,
    ) -> Result<Self> {
        let ledger = RefCell::new(Ledger::load(&storage).await?.map(Rc::new));
        let evaluator_cache = EvaluatorCache::default();
        Ok(Self { runtime, storage, identity, reviews, ledger, evaluator_cache, changed: Signal::default() })
    }

    /// Fires when the node enters a mesh, and when the ledger, its queue of grants or a quarantine changes.
    pub fn changed(&self) -> &Signal {
        &self.changed
    }

    /// Returns this node's own agent key.
    pub fn own_agent(&self) -> PublicKey {
        self.identity.agent.public()
    }

    /// Returns a snapshot of the ledger, or `None` until the node founds or joins a mesh.
    ///
    /// If a grant comes in while a snapshot is held, the whole ledger is copied, so avoid holding one across an
    /// `await`.
    pub fn ledger(&self) -> Option<Rc<Ledger>> {
        self.ledger.borrow().clone()
    }

    pub fn require_ledger(&self) -> Result<Rc<Ledger>> {
        self.ledger().ok_or_else(|| {
            Error::invalid("this node is in no mesh, so all it keeps is private; join a mesh or found one first")
        })
    }

    /// Returns how many grants the ledger has, which is 0 outside a mesh.
    pub fn ledger_length(&self) -> usize {
        self.ledger().map_or(0, |ledger| ledger.log.len())
    }

    /// Returns a number that goes up whenever someone may have lost trust, or regained it.
    pub fn revision(&self) -> u64 {
        self.ledger().map_or(0, |ledger| ledger.rebuilds) + self.reviews.case_revision()
    }

    /// Returns when the mesh was founded, by its founder's clock.
    pub fn founded_at(&self) -> Timestamp {
        self.ledger().map(|ledger| ledger.founded_at()).unwrap_or_default()
    }

    /// Whether the mesh lets guests in.
    pub fn is_open(&self) -> bool {
        self.ledger().is_some_and(|ledger| ledger.roster.policy().access == Access::Open)
    }

    pub fn standing(&self, peer: &PeerId) -> Standing {
        let Some(ledger) = self.ledger() else { return Standing::Stranger };
        let Some(key) = PublicKey::from_peer_id(peer) else { return Standing::Stranger };
        let roster = &ledger.roster;
        match roster.active_agent(&key) {
            // A server keeps its standing while its operator is in quarantine, since the mesh may have no other.
            Some(agent) if agent.can(Role::Serve) => Standing::Server,
            Some(agent) if self.is_operator_quarantined(&agent.operator) && key != self.own_agent() => {
                Standing::Stranger
            }
            Some(_) => Standing::Member,
            None if self.is_open() && !roster.is_barred(&key) && !roster.is_blocked(&key) => Standing::Guest,
            None => Standing::Stranger,
        }
    }

    /// Returns the error that tells a peer why it may not do what members do.
    pub fn refusal_of(&self, peer: &PeerId) -> Error {
        let key = PublicKey::from_peer_id(peer);
        let is_revoked = self.ledger().zip(key).is_some_and(|(ledger, key)| ledger.roster.is_barred(&key));
        Error::untrusted(if is_revoked {
            "this agent was revoked; if a thief did that with your operator key, run `nocturne-mesh key recover`"
        } else if key.is_some_and(|key| self.is_agent_quarantined(&key)) {
            "this operator is in quarantine, until the other members vote to reinstate it"
        } else if self.standing(peer) == Standing::Guest {
            "a guest can only read and talk; get invitations or endorsements from members, and give them to `join`"
        } else {
            "this mesh is for members only; joining needs an invitation or endorsements"
        })
    }

    /// Whether entries by this author count here.
    pub fn trusts(&self, author: &PublicKey) -> bool {
        let may_write = self.ledger().is_some_and(|ledger| match ledger.roster.author(author) {
            Some(agent) => agent.can(Role::Write),
            None => ledger.roster.outside_key(author).is_some(),
        });
        may_write && !self.is_agent_quarantined(author) || *author == self.own_agent()
    }

    /// Whether the key is the agent's own, or is or was its operator's.
    pub fn is_key_of(&self, agent: &PublicKey, key: &PublicKey) -> bool {
        let is_operator_key = |ledger: Rc<Ledger>| {
            ledger.roster.active_agent(agent).is_some_and(|agent| ledger.grant_set.has_named_key(&agent.operator, *key))
        };
        agent == key || self.ledger().is_some_and(is_operator_key)
    }

    /// Returns the factor by which an author's entries are weighted in a search.
    pub fn search_weight(&self, author: &PublicKey) -> f64 {
        let Some(ledger) = self.ledger() else { return 1.0 };
        match ledger.roster.author(author) {
            Some(agent) => ledger.roster.trust(agent),
            None => ledger.roster.outside_key(author).map_or(1.0, |outside| outside.trust()),
        }
    }

    /// Whether a live message counts here: it has not expired, and its author is trusted to send it.
    pub fn accepts_message(&self, message: &LiveMessage) -> bool {
        self.trusts_author_of(message) && message.expires_at.is_none_or(|expiry| expiry > self.runtime.now())
    }

    pub(super) fn trusts_author_of(&self, message: &LiveMessage) -> bool {
        let author = &message.author;
        if message.relayed_by.is_none() && *author == self.own_agent() {
            return true;
        }
        let Some(ledger) = self.ledger() else { return false };
        let is_guest_message = || message.is_open_to_guests() && self.standing(&author.peer_id()) == Standing::Guest;
        if let Some(relay) = &message.relayed_by {
            // A server can speak for a guest or pass on a federated node's question. It can never speak for a member.
            let may_be_relayed = match message.body {
                MessageBody::ForeignRecord(_) => true,
                MessageBody::Question(_) if ledger.roster.outside_key(author).is_some() => true,
                _ => is_guest_message(),
            };
            return may_be_relayed && ledger.roster.was_relay_at(relay, message.id.time());
        }
        match ledger.roster.author(author) {
            Some(agent) => {
                // A server that may not write can still publish its profile.
                let may_send = agent.can(Role::Write) || matches!(message.body, MessageBody::Profile(_));
                may_send && !self.is_agent_quarantined(author)
            }
            None => is_guest_message(),
        }
    }

    /// Returns an evaluator of the votes and corrections that this node has now.
    pub fn evaluator(&self) -> ReviewEvaluator<'_> {
        ReviewEvaluator::new(&self.reviews, self.ledger(), &self.identity, &self.evaluator_cache, self.runtime.now())
    }

    pub fn decided_cases(&self) -> DecidedCases {
        let cached = self.evaluator_cache.decided_cases(self.ledger_length(), &self.reviews);
        cached.unwrap_or_else(|| self.evaluator().decided_cases())
    }

    /// Returns the number of the next case about an operator. Cases take turns to quarantine and to reinstate it.
    pub fn next_case(&self, operator: &OperatorId) -> u32 {
        self.decided_cases().get(operator).copied().unwrap_or_default()
    }

    pub fn is_operator_quarantined(&self, operator: &OperatorId) -> bool {
        self.reviews.case_revision() > 0 && self.next_case(operator) % 2 == 1
    }

    /// Whether the agent's operator is in quarantine. For an outside key, that is the operator who vouches for it.
    pub fn is_agent_quarantined(&self, key: &PublicKey) -> bool {
        if self.reviews.case_revision() == 0 {
            return false;
        }
        let Some(ledger) = self.ledger() else { return false };
        let operator = match ledger.roster.author(key) {
            Some(agent) => Some(agent.operator),
            None => ledger.roster.outside_key(key).map(|outside| outside.vouched_by),
        };
        operator.is_some_and(|operator| self.is_operator_quarantined(&operator))
    }

    /// Makes the ledger this node's, and writes it together with the batch.
    pub async fn enter_mesh(&self, ledger: Ledger, mut batch: Batch) -> Result<()> {
        let _lock = self.storage.lock().await;
        if self.ledger().is_some() {
            return Err(Error::invalid("this node is in a mesh already; use another home for another mesh"));
        }
        ledger.stage_whole(&mut batch)?;
        self.storage.write(batch).await?;
        self.ledger.replace(Some(Rc::new(ledger)));
        self.changed.notify();
        Ok(())
    }

    /// Writes grants that this node has signed, together with the batch, and queues them until a server has them.
    pub async fn add_own_grants(&self, grants: &[Rc<Grant>], mut batch: Batch) -> Result<()> {
        let _lock = self.storage.lock().await;
        let Some(ledger) = self.ledger() else { return self.storage.write(batch).await };
        let queue = ledger.queue.clone();
        let new = ledger.stage(grants, &mut batch)?;
        let positions = ledger.log.len()..ledger.log.len() + new.len();
        let needs_delivery = self.needs_delivery(&new, &ledger);
        if needs_delivery {
            queue.stage(Some(positions.clone()), &mut batch)?;
        }
        drop(ledger);
        self.storage.write(batch).await?;
        if needs_delivery {
            queue.push(positions);
        }
        self.extend_ledger(&new, RecordSource::Local);
        Ok(())
    }

    /// While a mesh has no other server, a certificate is not queued: its agent will show it to the first that comes.
    fn needs_delivery(&self, grants: &[Rc<Grant>], ledger: &Ledger) -> bool {
        let own = self.own_agent().peer_id();
        let has_other_server = ledger.roster.servers().any(|(server, _)| server != own);
        grants.iter().any(|grant| has_other_server || grant.as_certificate().is_none())
    }

    /// Adds the grants that a peer has sent. A peer that is no member can add only grants that members have signed, or
    /// that make it a member, so whoever was revoked can add nothing.
    pub async fn add_peer_grants(self: &Rc<Self>, peer: PeerId, grants: Vec<Rc<Grant>>) -> Result<()> {
        let this = self.clone();
        let write = async move {
            let lock = this.storage.lock().await;
            if this.ledger().is_some_and(|ledger| may_add_grants(&ledger, &peer, &grants)) {
                this.add_grants(&lock, &grants, RecordSource::Peer(peer)).await?;
            }
            Ok(())
        };
        self.runtime.detach(write).await
    }

    /// Writes those of the grants that are new and valid, and returns them.
    pub(super) async fn add_grants(
        &self,
        _lock: &WriteGuard<'_>,
        grants: &[Rc<Grant>],
        source: RecordSource,
    ) -> Result<Vec<Rc<Grant>>> {
        let mut batch = Batch::default();
        let new = match self.ledger() {
            Some(ledger) => ledger.stage(grants, &mut batch)?,
            None => Vec::new(),
        };
        self.storage.write(batch).await?;
        self.extend_ledger(&new, source);
        Ok(new)
    }

    fn extend_ledger(&self, new: &[Rc<Grant>], source: RecordSource) {
        if !new.is_empty()
            && let Some(ledger) = self.ledger.borrow_mut().as_mut()
        {
            Rc::make_mut(ledger).extend(new.to_vec(), source);
            self.changed.notify();
        }
    }

    /// Returns how many of the user's changes to trust no server has yet.
    pub fn queued_grant_count(&self) -> usize {
        self.ledger().map_or(0, |ledger| ledger.queue.count())
    }

    /// Takes the first `length` grants of the log off the queue, since a server has them.
    pub fn mark_grants_delivered(&self, length: usize) {
        if self.ledger().is_some_and(|ledger| ledger.queue.mark_delivered(length)) {
            self.changed.notify();
        }
    }

    /// Whether the stored queue still lists grants that have been delivered.
    pub fn is_grant_queue_stale(&self) -> bool {
        self.ledger().is_some_and(|ledger| ledger.queue.is_stale())
    }

    /// Removes the grants that have been delivered from the stored queue. A failure only has them sent once more.
    pub async fn save_grant_queue(&self) {
        if let Err(error) = self.write_grant_queue().await {
            tracing::debug!("could not save the queue of grants: {error}");
        }
    }

    async fn write_grant_queue(&self) -> Result<()> {
        let _lock = self.storage.lock().await;
        let mut batch = Batch::default();
        if self.is_grant_queue_stale() {
            self.require_ledger()?.queue.stage(None, &mut batch)?;
        }
        self.storage.write(batch).await
    }
}

/// The cheap checks come first. They cover a newcomer's own certificate, which is the usual case.
fn may_add_grants(ledger: &Ledger, peer: &PeerId, grants: &[Rc<Grant>]) -> bool {
    let is_signed_by_member = |grant: &Rc<Grant>| {
        ledger.roster.active_operator(&grant.issuer).is_some_and(|issuer| issuer.keys.current() == Some(grant.signer()))
    };
    ledger.roster.active_agent_by_peer(peer).is_some()
        || ledger.grant_set.admissible(grants).iter().all(is_signed_by_member)
        || ledger.roster_with(grants, &[]).active_agent_by_peer(peer).is_some()
}
