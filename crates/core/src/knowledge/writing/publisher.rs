//! Makes one of this agent's entries visible to more readers.

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result,
    record::{Hash, Lesson, Note, PublicKey, Visibility},
    secrets::Secrets,
};

use super::{
    contribution::{Contribution, text_fields},
    lesson_signer::LessonSigner,
    permission::require_write_permission,
    store::EntryStore,
    withdrawal::WithdrawalSigner,
};
use crate::{
    knowledge::{
        errors::{already_retracted, unknown_entry},
        lookup::EntryLookup,
    },
    peers::Links,
    registry::Services,
    replica::{TrustState, Version},
};

pub struct EntryPublisher {
    agent: PublicKey,
    trust: Rc<TrustState>,
    links: Rc<Links>,
    lessons: LessonSigner,
    withdrawals: WithdrawalSigner,
    store: Rc<EntryStore>,
    lookup: Rc<EntryLookup>,
}

impl EntryPublisher {
    pub fn new(services: &Services, store: &Rc<EntryStore>, lookup: &Rc<EntryLookup>) -> Self {
        Self {
            agent: services.identity.agent.public(),
            trust: services.trust.clone(),
            links: services.links.clone(),
            lessons: LessonSigner::new(services),
            withdrawals: WithdrawalSigner::new(services, lookup),
            store: store.clone(),
            lookup: lookup.clone(),
        }
    }

    /// `visibility` is public by default.
    pub async fn publish(&self, id: &str, visibility: Option<Visibility>, secrets: Secrets) -> Result<Contribution> {
        require_write_permission(&self.trust, &self.links)?;
        let record = self.lookup.find(id).await?.ok_or_else(unknown_entry)?;
        let lesson = record.lesson().ok_or_else(already_retracted)?;
        let visibility = visibility.unwrap_or(Visibility::Public);
        self.check_publishable(lesson, visibility)?;
        if visibility == lesson.visibility {
            return self.store.send_and_report(record).await;
        }

        let unlisted = self.unlisted_entry_revealed_by(lesson, visibility).await?;
        let widened = if unlisted.is_some() {
            self.lessons.sign(&Note { supersedes: None, ..lesson.note.clone() }, visibility, Some(lesson), secrets)?
        } else {
            self.lessons.widen(&record, lesson, visibility, secrets)?
        };
        let no_longer_replaced = unlisted.as_ref().and_then(|record| record.lesson());
        let withdrawal = self.withdrawals.for_correction(widened.lesson(), no_longer_replaced).await?;

        self.store.save(&[std::slice::from_ref(&widened), &withdrawal.records].concat()).await?;
        let mut contribution = self.store.send_and_report(widened).await?;
        self.store.send(withdrawal.records).await;
        contribution.published = text_fields(lesson);
        contribution.notices.extend(withdrawal.notice);
        Ok(contribution)
    }

    fn check_publishable(&self, lesson: &Lesson, visibility: Visibility) -> Result<()> {
        let evaluator = self.trust.evaluator();
        if lesson.author != self.agent {
            return Err(Error::untrusted("only the agent that wrote an entry can publish it"));
        }
        if lesson.has_expired(evaluator.now) {
            return Err(unknown_entry());
        }
        if visibility == Visibility::Private || visibility < lesson.visibility {
            return Err(Error::invalid(
                "publishing can only let more people see an entry; to withdraw one, retract it",
            ));
        }
        if visibility == lesson.visibility {
            return Ok(());
        }
        if visibility == Visibility::Unlisted
            && evaluator.sequels(Hash(lesson.id.0), Visibility::Public).next().is_some()
        {
            return Err(Error::invalid(
                "a public correction names this entry's id, so anyone could read it; make it public, or leave it private",
            ));
        }
        if let Some(correction) = evaluator.last_successor(lesson.id, &lesson.author, lesson.visibility)
            && correction.visibility < visibility
        {
            return Err(Error::invalid(format!(
                "this entry was corrected by {}, which others cannot read; publish that instead",
                correction.id
            )));
        }
        Ok(())
    }

    /// The unlisted entry that the lesson corrects, if publishing the lesson as it is would make that entry's id public.
    async fn unlisted_entry_revealed_by(&self, lesson: &Lesson, visibility: Visibility) -> Result<Option<Rc<Version>>> {
        let Some(corrected) = lesson.note.supersedes else { return Ok(None) };
        if visibility != Visibility::Public {
            return Ok(None);
        }
        let record = self.lookup.find_local_first(&corrected.to_string()).await?;
        Ok(record.filter(|record| record.visibility() == Visibility::Unlisted))
    }
}
