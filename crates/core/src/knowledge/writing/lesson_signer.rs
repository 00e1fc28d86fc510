//! Signs lessons with this agent's key, after scanning whatever is shared for credentials.

use std::rc::Rc;

use nocturne_protocol::{
    Result,
    record::{Lesson, LessonBody, Visibility},
    secrets::SecretPolicy,
};

use crate::{registry::Services, replica::StoredRecord};

/// Signs a new entry, or a version that outranks `earlier`.
pub fn sign(
    services: &Services,
    body: &LessonBody,
    visibility: Visibility,
    earlier: Option<&Lesson>,
    secrets: SecretPolicy,
) -> Result<Rc<StoredRecord>> {
    if visibility > Visibility::Private {
        secrets.check_lesson(body)?;
    }
    let now = services.runtime.now();
    let signed_at = earlier.map_or(now, |earlier| earlier.time_of_next_version(now));
    StoredRecord::new(body.sign(visibility, signed_at, &services.identity.agent)?)
}

/// Signs the lesson of `record` again for more readers. Its body stays the same to the byte, so it keeps its votes.
pub fn widen(
    services: &Services,
    record: &StoredRecord,
    lesson: &Lesson,
    visibility: Visibility,
    secrets: SecretPolicy,
) -> Result<Rc<StoredRecord>> {
    secrets.check_lesson(&lesson.body)?;
    StoredRecord::new(lesson.republish(&record.signed, visibility, services.runtime.now(), &services.identity.agent)?)
}
