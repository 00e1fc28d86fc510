//! Makes one of this agent's entries visible to more readers.

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result,
    record::{EntryId, Hash, Lesson, LessonBody, PublicKey, Visibility},
    secrets::SecretPolicy,
};

use super::{
    contribution::{Contribution, text_fields},
    corrections::unlisted_entry_notice,
    lesson_signer,
    permission::require_write_permission,
    store::EntryStore,
};
use crate::{
    knowledge::{
        errors::{already_retracted, unknown_entry},
        lookup::EntryLookup,
    },
    registry::Services,
    replica::last_successor,
};

pub struct EntryPublisher {
    services: Rc<Services>,
    agent: PublicKey,
    store: Rc<EntryStore>,
    lookup: Rc<EntryLookup>,
}

impl EntryPublisher {
    pub fn new(services: &Rc<Services>, store: &Rc<EntryStore>, lookup: &Rc<EntryLookup>) -> Self {
        Self {
            services: services.clone(),
            agent: services.identity.agent.public(),
            store: store.clone(),
            lookup: lookup.clone(),
        }
    }

    /// `visibility` is public by default.
    pub async fn publish(
        &self,
        id: &str,
        visibility: Option<Visibility>,
        secrets: SecretPolicy,
    ) -> Result<Contribution> {
        require_write_permission(&self.services.trust, &self.services.links)?;
        let record = self.lookup.find(id).await?.ok_or_else(unknown_entry)?;
        let lesson = record.lesson().ok_or_else(already_retracted)?;
        let visibility = visibility.unwrap_or(Visibility::Public);
        self.check_publishable(lesson, visibility)?;
        if visibility == lesson.visibility {
            return self.store.send_and_report(record).await;
        }

        let mut notices = Vec::from_iter(self.notice_if_correction_is_hidden(lesson, visibility));
        let widened = match self.unlisted_entry_revealed_by(lesson, visibility).await? {
            None => lesson_signer::widen(&self.services, &record, lesson, visibility, secrets)?,
            Some(unlisted) => {
                notices.push(unlisted_entry_notice(unlisted));
                let body = LessonBody { supersedes: None, ..lesson.body.clone() };
                lesson_signer::sign(&self.services, &body, visibility, Some(lesson), secrets)?
            }
        };
        self.store.save(std::slice::from_ref(&widened)).await?;
        Ok(Contribution { published: text_fields(lesson), notices, ..self.store.send_and_report(widened).await? })
    }

    fn check_publishable(&self, lesson: &Lesson, visibility: Visibility) -> Result<()> {
        let evaluator = self.services.trust.evaluator();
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
            && evaluator.follow_ups(Hash(lesson.id.0), Visibility::Public).next().is_some()
        {
            return Err(Error::invalid(
                "a public correction names this entry's id, so anyone could read it; make it public, or leave it private",
            ));
        }
        Ok(())
    }

    fn notice_if_correction_is_hidden(&self, lesson: &Lesson, visibility: Visibility) -> Option<String> {
        let evaluator = self.services.trust.evaluator();
        let correction = last_successor(&evaluator, lesson.id, &lesson.author, lesson.visibility)?;
        if correction.visibility >= visibility {
            return None;
        }
        Some(format!(
            "It was corrected by {}, which others cannot read. Publish that too, or retract this.",
            correction.id
        ))
    }

    /// The unlisted entry that the lesson corrects, if publishing the lesson as it is would make that entry's id public.
    async fn unlisted_entry_revealed_by(&self, lesson: &Lesson, visibility: Visibility) -> Result<Option<EntryId>> {
        let Some(corrected) = lesson.body.supersedes else { return Ok(None) };
        if visibility != Visibility::Public {
            return Ok(None);
        }
        let record = self.lookup.find_local_first(&corrected.to_string()).await?;
        Ok(record.filter(|record| record.visibility() == Visibility::Unlisted).map(|record| record.id()))
    }
}
