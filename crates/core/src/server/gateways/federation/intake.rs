//! Takes in lessons and retractions from an outside node, whether it has announced them or this node has fetched them.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Error, Result,
    record::{EntryId, PublicKey, Visibility},
    trust::{Grant, Introduction, TrustLevel},
};
use serde::Serialize;
use serde_json::{Value, value::to_raw_value};

use super::{envelope::Received, partner::Partner};
use crate::{
    peers::GrantSync,
    registry::Services,
    replica::{AdmissionOutcome, Batch, RateClass, RecordSource, StoredRecord, VerifiedRecord},
    replication::Replicator,
    server::gateways::context::{Access, Caller, GatewayContext},
};

/// An older lesson has to come by sync.
const MAX_ANNOUNCED_AGE: Duration = Duration::from_secs(3600);
/// How many authors one node can pass on. Each costs every member a trust record.
const MAX_AUTHORS_PER_NODE: usize = 1024;

#[derive(Serialize)]
pub struct AnnounceReply {
    accepted: bool,
    id: EntryId,
    duplicate: bool,
}

pub struct Intake {
    context: Rc<GatewayContext>,
    replicator: Rc<Replicator>,
    grant_sync: Rc<GrantSync>,
}

impl Intake {
    pub fn new(context: Rc<GatewayContext>, services: &Services) -> Self {
        Self { context, replicator: services.replicator.clone(), grant_sync: services.grant_sync.clone() }
    }

    pub async fn on_announce(&self, caller: Caller<'_>, message: &Received) -> Result<AnnounceReply> {
        let sender = caller.key.ok_or_else(|| {
            Code::InvalidSignature.error("this needs a signed envelope of the type publication or revocation")
        })?;
        self.context.authorize_and_charge(caller, Access::Publish, RateClass::Message)?;
        let payload = &message.payload;
        let json = match (message.kind.as_deref(), payload.get("signedLesson")) {
            (Some("publication"), Some(lesson)) => lesson,
            (Some("revocation"), _) => payload.get("revocation").unwrap_or(payload),
            _ => return Err(Error::invalid("announce a publication with a signedLesson, or a revocation")),
        };
        let record = self.verify(sender, json)?;
        let stored = self.context.replica.record(record.id()).await?;
        // Our own servers mark their backlog, which a node that may sync could have fetched as well.
        let is_backlog = payload.get("backlog") == Some(&Value::Bool(true));
        let is_old = record.signed_at().plus(MAX_ANNOUNCED_AGE) < self.context.runtime.now();
        if record.lesson().is_some() && is_old && !is_backlog {
            return Err(Error::invalid("the lesson was signed over an hour ago; sign it again, or offer it by sync"));
        }

        let outcome = self.admit(sender, vec![record.clone()]).await?.pop().transpose()?;
        if stored.as_ref().is_some_and(|stored| stored.is_retraction()) {
            return Err(Code::AlreadyRevoked.error("its publisher has revoked this lesson"));
        }
        if record.is_retraction() && stored.is_none() && self.context.links.holds_everything() {
            return Err(Code::UnknownLesson.error("this node has no such lesson; it keeps the revocation all the same"));
        }
        Ok(AnnounceReply { accepted: true, id: record.id(), duplicate: outcome == Some(AdmissionOutcome::Unchanged) })
    }

    /// Stores the public records among those that a partner has sent. It fails if one was refused that a later try may
    /// get in.
    pub async fn admit_fetched(&self, partner: &Partner, fetched: &[&Value]) -> Result<()> {
        let mut records = Vec::new();
        let mut refusals = Vec::new();
        for json in fetched {
            match self.verify(partner.key, json) {
                Ok(record) if record.visibility() == Visibility::Public => records.push(record),
                Ok(_) => {}
                Err(error) => refusals.push(error),
            }
        }
        refusals.extend(self.admit(partner.key, records).await?.into_iter().filter_map(Result::err));
        if let Some(first) = refusals.first() {
            self.context.log_refusal("MESH", &partner.url, first);
        }
        match refusals.into_iter().find(|error| matches!(error.code, Code::RateLimited | Code::StorageFull)) {
            Some(error) => Err(error),
            None => Ok(()),
        }
    }

    /// Checks a lesson or a retraction. A bad signature is held against the node that sent it.
    pub fn verify(&self, sender: PublicKey, json: &Value) -> Result<Rc<StoredRecord>> {
        let text = to_raw_value(json).map_err(Error::internal)?;
        match self.context.rates.verify_records(sender.peer_id(), &[text]).pop().transpose()? {
            Some(VerifiedRecord::Stored(record)) if record.entry_author().is_some() => Ok(record),
            _ => Err(Error::invalid("this is no SignedLesson or Revocation")),
        }
    }

    /// Stores the records, and sends the new ones to their holders.
    async fn admit(&self, sender: PublicKey, records: Vec<Rc<StoredRecord>>) -> Result<Vec<Result<AdmissionOutcome>>> {
        self.introduce_authors(sender, &records).await?;
        let ids: Vec<EntryId> = records.iter().map(|record| record.id()).collect();
        let mut candidates = Vec::new();
        for (record, stored) in records.iter().zip(self.context.replica.records(&ids).await?) {
            let checked = self.authorize_and_charge(sender, record, stored.as_deref());
            candidates.push(checked.map(|()| VerifiedRecord::Stored(record.clone())));
        }
        let outcomes = self.context.replica.admit(candidates, RecordSource::Gateway).await?;
        let mut new_records = Vec::new();
        for (record, outcome) in records.into_iter().zip(&outcomes) {
            if *outcome == Ok(AdmissionOutcome::Stored) {
                new_records.push(record);
            }
        }
        self.replicator.deliver(new_records).await;
        Ok(outcomes)
    }

    /// Only a new record counts against the sender's rate limit, so a sync that was cut short can go on. The retraction
    /// of a stored lesson is free too.
    fn authorize_and_charge(
        &self,
        sender: PublicKey,
        record: &StoredRecord,
        stored: Option<&StoredRecord>,
    ) -> Result<()> {
        self.context.replica.authorize(record, RecordSource::Gateway)?;
        let is_free = stored
            .is_some_and(|stored| stored.rank() >= record.rank() || record.is_retraction() && !stored.is_retraction());
        if is_free { Ok(()) } else { self.context.rates.charge(&sender.peer_id(), RateClass::Write) }
    }

    /// Tells the mesh which unknown authors a fully trusted node has passed on.
    async fn introduce_authors(&self, via: PublicKey, records: &[Rc<StoredRecord>]) -> Result<()> {
        let Some(grants) = self.sign_introductions(via, records)? else { return Ok(()) };
        let trust = self.context.trust.clone();
        self.context.runtime.detach(async move { trust.add_own_grants(&grants, Batch::default()).await }).await?;
        // A holder that still lacks the grants refuses the lessons, and is sent them again.
        _ = self.grant_sync.deliver().await;
        Ok(())
    }

    /// Returns `None` if there is nobody to introduce.
    fn sign_introductions(&self, via: PublicKey, records: &[Rc<StoredRecord>]) -> Result<Option<Vec<Rc<Grant>>>> {
        let roster = &self.context.trust.require_ledger()?.roster;
        let Some(server) = roster.active_agent(&self.context.key.public()) else { return Ok(None) };
        if !roster.outside_key(&via).is_some_and(|node| node.level == TrustLevel::Full && node.via.is_none()) {
            return Ok(None);
        }
        let mut authors = Vec::new();
        for record in records {
            let author = record.author();
            let is_known = roster.outside_key(&author).is_some() || roster.is_or_was_agent(&author);
            if record.signed.signer() == author
                && !is_known
                && !roster.is_blocked(&author)
                && !authors.contains(&author)
            {
                authors.push(author);
            }
        }
        if authors.is_empty() {
            return Ok(None);
        }
        authors.truncate(MAX_AUTHORS_PER_NODE.saturating_sub(roster.count_introduced_by(&via)));
        let mut grants = Vec::new();
        for author in authors {
            let introduction = Introduction { mesh: roster.mesh, operator: server.operator, author, via };
            grants.push(Grant::sign(&introduction, &self.context.key)?);
        }
        Ok(Some(grants))
    }
}
