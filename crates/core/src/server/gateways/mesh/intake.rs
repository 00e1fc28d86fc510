//! Lessons and revocations from a federated node, whether it has announced them or this node has fetched them.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Error, Result,
    record::PublicKey,
    trust::{Grant, Introduction, TrustLevel},
};
use serde_json::{Value, json, value::to_raw_value};

use super::{Envelope, Mesh};
use crate::{
    replica::{Batch, Class, Outcome, Record, Source, Version},
    server::gateways::access::{Caller, Need},
};

/// An older lesson comes by sync.
const NEW_FOR: Duration = Duration::from_secs(3600);
/// That one node can pass on. Each costs every member a trust record.
const AUTHORS: usize = 1024;

impl Mesh {
    pub(super) async fn on_announce(&self, caller: Caller<'_>, envelope: &Envelope) -> Result<Value> {
        let (replica, payload) = (&self.inside.replica, &envelope.payload);
        let sender = caller.key.ok_or_else(|| {
            Code::InvalidSignature.error("this needs a signed envelope of the type publication or revocation")
        })?;
        let payer = self.inside.let_in(caller, Need::Publish)?;
        self.inside.charge(&payer, Class::Message)?;
        let record = match envelope.variety.as_deref() {
            Some("publication") => payload.get("signedLesson"),
            Some("revocation") => payload.get("revocation").or(Some(payload)),
            _ => None,
        };
        let record =
            record.ok_or_else(|| Error::invalid("announce a publication with a signedLesson, or a revocation"))?;
        let version = self.verify(sender, record)?;
        let stored = replica.versions(&[version.id()]).await?.pop().flatten();
        let is_revoked = stored.as_ref().is_some_and(|stored| stored.is_retraction());
        // Our own servers announce their backlog, which a node that may sync could have fetched as well.
        let is_stale = version.lesson().is_some() && version.signed_at().plus(NEW_FOR) < replica.runtime.now();
        if is_stale && payload.get("backlog") != Some(&json!(true)) {
            return Err(Error::invalid("the lesson was signed over an hour ago; sign it again, or offer it by sync"));
        }
        let outcome = self.take(sender, vec![version.clone()]).await?.pop().transpose()?;
        if is_revoked {
            return Err(Code::AlreadyRevoked.error("its publisher has revoked this lesson"));
        }
        if version.is_retraction() && stored.is_none() && self.inside.peers.holds_everything() {
            return Err(Code::UnknownLesson.error("this node has no such lesson; it keeps the revocation all the same"));
        }
        Ok(json!({ "accepted": true, "id": version.id(), "duplicate": outcome == Some(Outcome::Unchanged) }))
    }

    /// Bad signatures are held against the node that sent them.
    pub(super) fn verify(&self, from: PublicKey, record: &Value) -> Result<Rc<Version>> {
        let text = to_raw_value(record).map_err(Error::internal)?;
        match self.inside.replica.verify_from(from.peer_id(), &[text]).pop().transpose()? {
            Some(Record::Version(version)) if version.writer().is_some() => Ok(version),
            _ => Err(Error::invalid("this is no SignedLesson or Revocation")),
        }
    }

    /// Only what is new counts against the node's rate limit, so a sync that was cut short can go on.
    pub(super) async fn take(&self, from: PublicKey, versions: Vec<Rc<Version>>) -> Result<Vec<Result<Outcome>>> {
        let replica = &self.inside.replica;
        self.introduce_authors(from, &versions).await?;
        let stored = replica.versions(&versions.iter().map(|it| it.id()).collect::<Vec<_>>()).await?;
        let records = versions.iter().zip(stored).map(|(version, stored)| {
            replica.vouch(version, Source::Outside)?;
            // A lesson has paid for its own revocation.
            if stored.is_none_or(|stored| {
                stored.rank() < version.rank() && (stored.is_retraction() || !version.is_retraction())
            }) {
                replica.charge(&from.peer_id(), Class::Write)?;
            }
            Ok(Record::Version(version.clone()))
        });
        let verdicts = replica.admit(records.collect(), Source::Outside).await?;
        let new = versions.into_iter().zip(&verdicts).filter(|(_, verdict)| **verdict == Ok(Outcome::Stored));
        self.inside.courier.deliver(new.map(|(version, _)| version).collect()).await;
        Ok(verdicts)
    }

    /// Tells the mesh which unknown authors a fully trusted node has passed on.
    async fn introduce_authors(&self, via: PublicKey, versions: &[Rc<Version>]) -> Result<()> {
        let replica = &self.inside.replica;
        let grants = {
            let roster = &replica.require_ledger()?.roster;
            let is_believed = roster.outsider(&via).is_some_and(|it| it.level == TrustLevel::Full && it.via.is_none());
            let Some(server) = roster.agent(&replica.agent()).filter(|_| is_believed) else { return Ok(()) };
            let mut authors = Vec::new();
            for author in versions.iter().filter(|it| it.signed.signer() == it.author()).map(|it| it.author()) {
                let is_known = roster.outsider(&author).is_some() || roster.is_or_was_agent(&author);
                if !is_known && !roster.is_shut_out(&author) && !authors.contains(&author) {
                    authors.push(author);
                }
            }
            if authors.is_empty() {
                return Ok(());
            }
            authors.truncate(AUTHORS.saturating_sub(roster.count_introduced_by(&via)));
            let introduction = |author| Introduction { mesh: roster.mesh, operator: server.operator, author, via };
            let sign = |author| Grant::sign(&introduction(author), &replica.identity.agent);
            authors.into_iter().map(sign).collect::<Result<Vec<_>>>()?
        };
        let granting = replica.clone();
        replica.runtime.detach(async move { granting.grant(&grants, Batch::default()).await }).await?;
        // A holder that still lacks them refuses the lessons, and is sent them again.
        _ = self.inside.peers.deliver_grants().await;
        Ok(())
    }
}
