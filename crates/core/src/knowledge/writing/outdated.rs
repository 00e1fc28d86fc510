//! Sees to it that nobody goes on reading an entry that its author has corrected.
//!
//! A correction usually takes the entry's place by itself. It cannot if the entry's readers may not learn of it, and it
//! stops doing so when it expires. In those cases the outdated entries are withdrawn, which widens no audience.

use std::rc::Rc;

use nocturne_protocol::{
    Error, Result,
    record::{Lesson, Note, Visibility},
};

use super::{EntryWriter, duplicates};
use crate::replica::Version;

/// What is stored together with a correction, and what its author is told about that.
#[derive(Default)]
pub(super) struct Withdrawal {
    pub records: Vec<Rc<Version>>,
    pub notices: Vec<String>,
}

impl EntryWriter {
    /// Signs what is needed for `corrected` to stay out of force. Fails if the correction would expire before an entry
    /// that this agent cannot withdraw.
    pub(super) async fn withdraw_outdated(&self, correction: &Lesson, corrected: &Lesson) -> Result<Withdrawal> {
        // The result of a task is in force only once others have accepted it.
        if correction.id == corrected.id
            || correction.note.task.is_some()
            || corrected.has_expired(self.replica.runtime.now())
        {
            return Ok(Withdrawal::default());
        }
        if correction.visibility < corrected.visibility || correction.note.supersedes != Some(corrected.id) {
            return self.retract_outdated(correction, corrected).await;
        }
        if duplicates::outlasts(&corrected.note, &correction.note) {
            return self.expire_outdated(correction, corrected).await;
        }
        Ok(Withdrawal::default())
    }

    async fn retract_outdated(&self, correction: &Lesson, corrected: &Lesson) -> Result<Withdrawal> {
        let Lesson { id, visibility, .. } = corrected;
        let cause = if correction.visibility == Visibility::Public {
            "It does not name the entry that it corrects, since the id would let anyone read that one".to_owned()
        } else {
            format!("It is {}, so those who read the entry that it corrects are not led to it", correction.visibility)
        };
        let Some(outdated) = self.withdrawable_chain(corrected).await? else {
            let notice = format!("{cause}. The {visibility} entry {id} still stands; if it is wrong, vote against it.");
            return Ok(Withdrawal { records: Vec::new(), notices: vec![notice] });
        };
        let notice = format!("{cause}. The {visibility} entry {id} was retracted instead.");
        Ok(Withdrawal { records: self.retract_all(&outdated).await?, notices: vec![notice] })
    }

    async fn expire_outdated(&self, correction: &Lesson, corrected: &Lesson) -> Result<Withdrawal> {
        let id = corrected.id;
        let Some(outdated) = self.withdrawable_chain(corrected).await? else {
            return Err(Error::invalid(format!(
                "ttl: the correction would expire before {id}, which this agent cannot withdraw, so that would be in \
                 force again; leave out ttl, or leave out supersedes; nothing was recorded"
            )));
        };
        // Another device's entry cannot be signed anew, so it is retracted at once, and with it all that it replaced.
        let own_count = outdated.iter().take_while(|record| record.author() == self.replica.agent()).count();
        let (own, of_other_devices) = outdated.split_at(own_count);
        let mut records = self.retract_all(of_other_devices).await?;
        for lesson in own.iter().filter_map(|record| record.lesson()) {
            if duplicates::outlasts(&lesson.note, &correction.note) {
                let body = Note { expires_at: correction.note.expires_at, ..lesson.note.clone() };
                let signed_at = lesson.time_of_next_version(self.replica.runtime.now());
                records.push(Version::new(body.sign(lesson.visibility, signed_at, &self.replica.identity.agent)?)?);
            }
        }
        let fate = if own.is_empty() { "was retracted" } else { "now expires with it" };
        let notice = format!("The entry {id} that it corrects {fate}, so that it does not come back.");
        Ok(Withdrawal { records, notices: vec![notice] })
    }

    /// The entry and all that it has replaced, the latest first. It is `None` unless this node can withdraw all of them,
    /// since withdrawing only some would put an older one back in force.
    async fn withdrawable_chain(&self, latest: &Lesson) -> Result<Option<Vec<Rc<Version>>>> {
        if latest.visibility > Visibility::Private && self.knowledge.require_writer().is_err() {
            return Ok(None);
        }
        let (chain, obstacles) = self.earlier_versions(None, Some(latest.id), latest.visibility).await?;
        let has_task_result =
            chain.iter().filter_map(|record| record.lesson()).any(|lesson| lesson.note.task.is_some());
        Ok(if obstacles.is_empty() && !has_task_result { Some(chain) } else { None })
    }
}
