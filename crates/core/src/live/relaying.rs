//! What a gateway does for someone who speaks another protocol. A server signs notices in that one's name, marked as relayed.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Error, Result,
    notice::{Body, Draft, MessageId, Seal, Shelf, Testimony, Topic, Voice},
    record::{Hash, PublicKey},
};
use serde_json::Value;

use super::Live;
use crate::replica::{Outcome, Record, Source, Version};

impl Live {
    /// Passes it on, and keeps it if it is of a kept type. `heard` has the id and the seal that it came with.
    pub async fn relay(
        self: &Rc<Self>,
        author: PublicKey,
        draft: &Draft,
        heard: Option<(MessageId, Seal)>,
    ) -> Result<()> {
        let version = self.sign_for(author, draft, heard)?;
        if version.notice().is_some_and(|notice| !notice.shelves().is_empty()) {
            let verdicts = self.replica.admit(vec![Ok(Record::Version(version.clone()))], Source::Outside).await?;
            if verdicts.into_iter().next().transpose()? != Some(Outcome::Stored) {
                return Ok(());
            }
            let (courier, versions) = (self.courier.clone(), vec![version.clone()]);
            self.replica.runtime.spawn(async move { drop(courier.deliver(versions).await) });
        }
        if !matches!(draft.body, Body::Testimony(_)) {
            self.circulate(&version, &draft.topic).await;
        }
        Ok(())
    }

    pub(super) fn sign_for(
        &self,
        author: PublicKey,
        draft: &Draft,
        heard: Option<(MessageId, Seal)>,
    ) -> Result<Rc<Version>> {
        let ((id, seal), mesh) = (heard.unzip(), self.replica.require_ledger()?.roster.mesh);
        let id = id.unwrap_or_else(|| self.next_id(self.fresh_seed()));
        let version =
            Version::new(draft.sign(id, Some(mesh), &self.replica.identity.agent, Voice::Relayed(author, seal))?)?;
        match version.notice().filter(|notice| self.replica.heeds(notice)) {
            Some(notice) if self.is_fresh(notice) => Ok(version),
            Some(_) => Err(Error::invalid("the message's time is over five minutes off")),
            None => Err(self.replica.refusal_of(&author.peer_id())),
        }
    }

    pub async fn file_testimony(
        self: &Rc<Self>,
        author: PublicKey,
        testimony: Testimony,
        lifetime: Option<Duration>,
    ) -> Result<()> {
        self.relay(author, &Draft::new(Topic::Meta, Body::Testimony(testimony)).lasting(lifetime), None).await
    }

    /// The records, the newest first.
    pub async fn testimonies(&self, subject: Hash) -> Result<Vec<Value>> {
        let found = self.browse_here(Shelf::testimony(subject)).await?;
        let records = found.notices().filter_map(|notice| match &notice.body {
            Body::Testimony(testimony) => Some(testimony.record.clone()),
            _ => None,
        });
        Ok(records.collect())
    }
}
