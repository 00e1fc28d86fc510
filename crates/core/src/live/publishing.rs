//! Hands this node's notices to servers. Each goes at once, unless so many are under way that they have to share requests.

use std::{cell::RefCell, collections::VecDeque, rc::Rc, time::Duration};

use futures::{FutureExt, channel::oneshot};
use nocturne_protocol::{Code, Error, Result, hashing::HashMap, limits, ports::PeerId};

use super::{Live, Publish};
use crate::replica::{Budget, Class, Version};

const REQUESTS_AT_ONCE: usize = 4;
const PATIENCE: Duration = Duration::from_secs(3);
/// How far a server may lag behind the one that took a notice first. Listeners remember more notices than this.
const LAG: usize = 1000;

type Verdict = oneshot::Sender<Result<()>>;

/// A server has a lane while a request to it is under way.
#[derive(Default)]
pub struct Lanes(RefCell<HashMap<PeerId, Lane>>);

#[derive(Default)]
struct Lane {
    waiting: VecDeque<(Rc<Version>, Verdict)>,
    senders: usize,
}

impl Lane {
    /// Once another server has taken a notice, nobody waits for this one's verdict, and so nothing slows the sender down.
    fn shed(&mut self) {
        while self.waiting.get(LAG).is_some_and(|(_, verdict)| verdict.is_canceled())
            && let Some((_, verdict)) = self.waiting.pop_front()
        {
            _ = verdict.send(Err(Code::Timeout.error("the server is too far behind")));
        }
    }
}

impl Lanes {
    /// The next request and those who wait for it. With `None`, the sender that has asked is done.
    fn take(&self, server: &PeerId) -> Option<(Publish, Vec<Verdict>)> {
        let mut lanes = self.0.borrow_mut();
        let lane = lanes.get_mut(server)?;
        lane.shed();
        let records = Budget::page(lane.waiting.iter().take(limits::PUBLISH_BATCH).map(|(it, _)| &it.signed));
        if records.is_empty() {
            lane.senders -= 1;
            lanes.retain(|_, lane| lane.senders > 0);
            return None;
        }
        let verdicts = lane.waiting.drain(..records.len()).map(|(_, verdict)| verdict).collect();
        Some((Publish { records }, verdicts))
    }

    fn fail_all(&self, server: &PeerId, error: &Error) {
        let waiting = self.0.borrow_mut().get_mut(server).map(|lane| std::mem::take(&mut lane.waiting));
        waiting.into_iter().flatten().for_each(|(_, verdict)| drop(verdict.send(Err(error.clone()))));
    }
}

impl Live {
    /// It is sent even if nobody waits for the verdict, unless the server lags too far.
    pub(super) fn publish_at(
        self: &Rc<Self>,
        server: PeerId,
        version: Rc<Version>,
    ) -> impl Future<Output = Result<()>> + use<> {
        let (mut lanes, (verdict, outcome)) = (self.lanes.0.borrow_mut(), oneshot::channel());
        let lane = lanes.entry(server).or_default();
        lane.waiting.push_back((version, verdict));
        if lane.senders < REQUESTS_AT_ONCE {
            lane.senders += 1;
            self.replica.runtime.spawn(self.clone().drain_lane(server));
        }
        outcome.map(|outcome| outcome.unwrap_or_else(|_| Err(Error::closed())))
    }

    async fn drain_lane(self: Rc<Self>, server: PeerId) {
        while let Some((request, verdicts)) = self.lanes.take(&server) {
            let refusals = match self.peers.call_within(PATIENCE, server, &request).await {
                Ok(refusals) if refusals.len() == verdicts.len() => refusals,
                outcome => {
                    let error = outcome.err().unwrap_or_else(|| Error::invalid("the server's reply makes no sense"));
                    self.lanes.fail_all(&server, &error);
                    vec![Some(error); verdicts.len()]
                }
            };
            for (verdict, refusal) in verdicts.into_iter().zip(refusals) {
                refusal.iter().for_each(|refusal| self.peers.heed(&server, Class::Broadcast, refusal));
                _ = verdict.send(refusal.map_or(Ok(()), Err));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use nocturne_protocol::{
        ports::Timestamp,
        record::{Note, SecretKey, Visibility},
    };

    #[test]
    fn a_lane_sheds_its_oldest_notices_once_another_server_is_far_ahead() {
        let note: Note = serde_json::from_value(json!({ "id": "a", "type": "t", "content": "a" })).unwrap();
        let signed = note.sign(Visibility::Public, Timestamp(5), &SecretKey::from_seed([1; 32])).unwrap();
        let (version, mut lane) = (Version::new(signed).unwrap(), Lane::default());
        let (verdicts, mut outcomes): (Vec<_>, Vec<_>) = (0..5 * LAG).map(|_| oneshot::channel()).unzip();
        lane.waiting.extend(verdicts.into_iter().map(|verdict| (version.clone(), verdict)));

        for (taken_elsewhere, kept) in [(0, 5 * LAG), (LAG, 5 * LAG), (2 * LAG, 3 * LAG), (2 * LAG, LAG)] {
            outcomes.drain(..taken_elsewhere);
            lane.shed();
            assert_eq!(lane.waiting.len(), kept);
        }
    }
}
