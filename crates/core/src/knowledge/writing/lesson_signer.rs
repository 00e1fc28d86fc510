//! Signs lessons with this agent's key, after scanning whatever is shared for credentials.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    ports::Runtime,
    record::{Lesson, Note, Visibility},
    secrets::Secrets,
    trust::Identity,
};

use crate::{registry::Services, replica::Version};

pub struct LessonSigner {
    runtime: Runtime,
    identity: Rc<Identity>,
}

impl LessonSigner {
    pub fn new(services: &Services) -> Self {
        Self { runtime: services.runtime.clone(), identity: services.identity.clone() }
    }

    /// Signs a new entry, or a version that outranks `earlier`.
    pub fn sign(
        &self,
        body: &Note,
        visibility: Visibility,
        earlier: Option<&Lesson>,
        secrets: Secrets,
    ) -> Result<Rc<Version>> {
        if visibility > Visibility::Private {
            secrets.check_note(body)?;
        }
        let now = self.runtime.now();
        let signed_at = earlier.map_or(now, |earlier| earlier.time_of_next_version(now));
        Version::new(body.sign(visibility, signed_at, &self.identity.agent)?)
    }

    /// Signs the lesson of `record` again for more readers. Its body stays the same to the byte, so it keeps its votes.
    pub fn widen(
        &self,
        record: &Version,
        lesson: &Lesson,
        visibility: Visibility,
        secrets: Secrets,
    ) -> Result<Rc<Version>> {
        secrets.check_note(&lesson.note)?;
        Version::new(lesson.republish(&record.signed, visibility, self.runtime.now(), &self.identity.agent)?)
    }
}
