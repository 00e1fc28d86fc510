//! Verifies the best candidates of a query, taking no holder's word for anything.
//!
//! Each has its signature and author checked. Unless all holders gave it the same score, it is scored here too. A holder
//! that sent a bad record or a wrong score is _discredited_, and what only it listed is dropped.

use std::{rc::Rc, time::Duration};

use futures::future::join_all;
use nocturne_protocol::{
    Result,
    ports::PeerId,
    record::{EntryId, Lesson},
};
use nocturne_search::{Hit, Searcher};
use serde_json::value::RawValue;

use super::{
    candidate::{Candidate, sorted_by_rank},
    deadline::Deadline,
    holder_search::HolderResults,
    local_search::LocalResults,
    plan::QueryPlan,
};
use crate::{
    knowledge::{
        ranker::{Ranker, Scope},
        remote_records::{RemoteRecords, higher_ranked},
        router::QueryRouter,
    },
    registry::Services,
    replica::{Placement, PlacementKey},
};

/// How long a holder gets to send its record of a candidate that it did not list.
const CROSS_CHECK_TIMEOUT: Duration = Duration::from_secs(1);

pub struct VerifiedResults<'a> {
    /// In order of rank, each with its record.
    pub candidates: Vec<Candidate<'a>>,
    pub has_more: bool,
    /// Whether some part of the mesh has no credible answer.
    pub is_partial: bool,
    /// Whether any server answered, or none was needed.
    pub is_reached: bool,
}

pub struct ResultVerifier {
    services: Rc<Services>,
    router: Rc<QueryRouter>,
    records: Rc<RemoteRecords>,
    ranker: Ranker,
}

/// The state of verifying one list of candidates.
struct Verification<'a> {
    plan: &'a QueryPlan,
    local: &'a LocalResults<'a>,
    remote: &'a HolderResults,
    deadline: &'a Deadline,
    /// The holders that answered.
    holders: Vec<PeerId>,
    discredited: Vec<PeerId>,
    /// These have let a request time out, and are not asked again.
    timed_out: Vec<PeerId>,
}

impl Verification<'_> {
    fn is_credible(&self, holder: &PeerId) -> bool {
        !self.discredited.contains(holder)
    }
}

impl ResultVerifier {
    pub fn new(services: &Rc<Services>, router: &Rc<QueryRouter>, records: &Rc<RemoteRecords>) -> Self {
        Self {
            services: services.clone(),
            router: router.clone(),
            records: records.clone(),
            ranker: Ranker::new(services),
        }
    }

    /// Returns the best `plan.limit` candidates that pass verification.
    pub async fn verify<'a>(
        &self,
        plan: &QueryPlan,
        mut candidates: Vec<Candidate<'a>>,
        local: &LocalResults<'_>,
        remote: &HolderResults,
        deadline: &Deadline,
    ) -> Result<VerifiedResults<'a>> {
        let holders = remote.holders();
        let mut state =
            Verification { plan, local, remote, deadline, holders, discredited: Vec::new(), timed_out: Vec::new() };
        self.refresh_omitted_copies(&state, &candidates);

        // Verification can drop a candidate or lower its rank, which moves others up that then need verifying too.
        loop {
            let best = ..plan.limit.min(candidates.len());
            let unverified: Vec<Candidate> =
                candidates.extract_if(best, |candidate| candidate.record.is_none()).collect();
            if unverified.is_empty() {
                break;
            }
            candidates.extend(self.verify_all(&mut state, unverified).await?);
            drop_discredited(&state, &mut candidates);
            candidates = sorted_by_rank(candidates);
        }

        let results = self.summarize(&state, candidates);
        self.keep_copies(&state, &results.candidates);
        Ok(results)
    }

    /// Finds each candidate's highest-ranking record and true rank. Returns those candidates that have both.
    async fn verify_all<'a>(
        &self,
        state: &mut Verification<'_>,
        mut candidates: Vec<Candidate<'a>>,
    ) -> Result<Vec<Candidate<'a>>> {
        let ids: Vec<EntryId> = candidates.iter().map(|candidate| candidate.hit.id).collect();
        for (candidate, stored) in candidates.iter_mut().zip(self.services.replica.records(&ids).await?) {
            candidate.record.clone_from(&stored);
            candidate.stored = stored;
            let sent: Vec<_> = candidate.claims.iter().filter_map(|claim| Some((claim.holder, claim.json?))).collect();
            for (holder, json) in sent {
                self.consider_record(state, candidate, holder, json).await;
            }
        }
        self.cross_check(state, &mut candidates).await;

        let mut verified = Vec::new();
        for mut candidate in candidates {
            self.fetch_missing_record(state, &mut candidate).await;
            if let Some(hit) = self.confirm_rank(state, &candidate) {
                let is_repeat = self.is_repeat(state, &candidate);
                verified.push(Candidate { hit, is_repeat, ..candidate });
            }
        }
        Ok(verified)
    }

    /// Verifies a holder's record of a candidate, and takes it if it outranks the candidate's record so far.
    async fn consider_record(
        &self,
        state: &mut Verification<'_>,
        candidate: &mut Candidate<'_>,
        holder: PeerId,
        json: &RawValue,
    ) {
        if candidate.record.as_ref().is_some_and(|known| known.signed.text() == json.get()) {
            return;
        }
        match state.deadline.timeout(self.records.verify(holder, candidate.hit.id, json)).await {
            Some(Some(record)) => candidate.record = Some(higher_ranked(candidate.record.take(), record)),
            _ => state.discredited.push(holder),
        }
    }

    /// A holder that did not list a candidate may have its retraction, so it is asked. Usually all lists agree, and
    /// nothing is sent.
    async fn cross_check(&self, state: &mut Verification<'_>, candidates: &mut [Candidate<'_>]) {
        let placement = self.services.links.likely_placement();
        let omissions: Vec<(EntryId, Vec<PeerId>)> = candidates
            .iter()
            .filter(|candidate| !candidate.is_private() && !self.services.outbox.contains(&candidate.hit.id))
            .map(|candidate| (candidate.hit.id, holders_that_omitted(candidate, &state.holders, &placement)))
            .collect();
        let timeout = state.deadline.time_left().min(CROSS_CHECK_TIMEOUT);
        let ask = async |&holder: &PeerId| {
            let ids = omissions.iter().filter(|(_, holders)| holders.contains(&holder)).map(|(id, _)| *id).collect();
            (holder, self.services.runtime.timeout(timeout, self.records.fetch(holder, ids)).await)
        };
        let replies = join_all(state.holders.iter().filter(|holder| !state.timed_out.contains(holder)).map(ask)).await;

        for (holder, reply) in replies {
            let Some(records) = reply else {
                state.timed_out.push(holder);
                continue;
            };
            for (id, json) in records {
                if let Some(candidate) = candidates.iter_mut().find(|candidate| candidate.hit.id == id) {
                    self.consider_record(state, candidate, holder, &json).await;
                }
            }
        }
    }

    /// Fetches a record that fitted in no holder's reply, from one holder after another.
    async fn fetch_missing_record(&self, state: &mut Verification<'_>, candidate: &mut Candidate<'_>) {
        let holders: Vec<PeerId> =
            candidate.claims.iter().filter(|claim| claim.json.is_none()).map(|claim| claim.holder).collect();
        for holder in holders {
            if candidate.record.is_some() || state.timed_out.contains(&holder) {
                continue;
            }
            let Some(records) = state.deadline.timeout(self.records.fetch(holder, vec![candidate.hit.id])).await else {
                state.timed_out.push(holder);
                continue;
            };
            if let Some((_, json)) = records.first() {
                self.consider_record(state, candidate, holder, json).await;
            }
        }
    }

    /// Returns the candidate's true rank, or `None` if it has no record or does not match. Holders that claimed another
    /// rank are discredited.
    fn confirm_rank(&self, state: &mut Verification, candidate: &Candidate) -> Option<Hit> {
        let claims_this_rank = |holder: &PeerId| {
            candidate.claims.iter().any(|claim| claim.holder == *holder && claim.hit == candidate.hit)
        };
        let true_hit = match &candidate.record {
            None => None,
            Some(_) if candidate.local_index.is_some() || state.holders.iter().all(claims_this_rank) => {
                return Some(candidate.hit);
            }
            Some(record) => match record.unexpired_lesson(self.services.runtime.now()) {
                Some(lesson) => self.score(state, lesson),
                // A retracted entry keeps its claimed rank, or the page could reach past the end of that holder's list.
                None => return Some(candidate.hit),
            },
        };
        let mistaken = candidate.claims.iter().filter(|claim| Some(claim.hit) != true_hit);
        state.discredited.extend(mistaken.map(|claim| claim.holder));
        true_hit
    }

    /// Scores one lesson as an honest holder would.
    fn score(&self, state: &Verification, lesson: &Lesson) -> Option<Hit> {
        let searcher = Searcher::over_lesson(lesson, &state.plan.filter);
        self.ranker.rank(&searcher, &state.local.public.params, Scope::Public).pop()
    }

    /// Whether the holders of the candidate's domain, which have all of its twins, have left it out as a repeat. A server
    /// that holds it only under its id cannot know that. If any holder of the domain lists it, it is no repeat, so a
    /// liar cannot hide an entry.
    fn is_repeat(&self, state: &Verification, candidate: &Candidate) -> bool {
        let Services { links, outbox, .. } = &*self.services;
        let Some(domain) = candidate.record.as_ref().and_then(|record| record.public_domain()) else { return false };
        let skipping = || {
            state
                .remote
                .replies
                .iter()
                .filter(|(holder, reply)| reply.omits_only_repeats() && state.is_credible(holder))
        };
        if skipping().next().is_none() || outbox.contains(&candidate.hit.id) {
            return false;
        }
        let domain_holders = links.likely_placement().holders(PlacementKey::domain(domain));
        let lists_candidate =
            |holder: &PeerId| candidate.is_listed_by(holder) || *holder == links.own && candidate.local_index.is_some();
        !domain_holders.iter().any(lists_candidate) && skipping().any(|(holder, _)| domain_holders.contains(holder))
    }

    /// Cuts the verified list to its length, and works out how complete it is.
    fn summarize<'a>(&self, state: &Verification, mut candidates: Vec<Candidate<'a>>) -> VerifiedResults<'a> {
        let limit = state.plan.limit;
        let replies = &state.remote.replies;
        let is_reliable = |holder: &PeerId| {
            state.is_credible(holder) && replies.iter().any(|(other, reply)| other == holder && !reply.incomplete)
        };
        // With no reliable list to say where the results end, a full list from any holder suggests that there are more.
        let has_full_list = replies.iter().any(|(_, reply)| reply.hits.len() > limit);
        let has_more = candidates.len() > limit
            || has_full_list && !candidates.is_empty() && !state.holders.iter().any(is_reliable);
        candidates.truncate(limit);

        match &state.remote.targets {
            Some(targets) if !self.router.has_all_entries() => VerifiedResults {
                candidates,
                has_more,
                is_partial: targets.coverage(&is_reliable) == 0,
                is_reached: !replies.is_empty(),
            },
            _ => VerifiedResults { candidates, has_more, is_partial: false, is_reached: true },
        }
    }

    /// A copy that this node keeps, and that should be among the candidates but is not, may have been retracted.
    fn refresh_omitted_copies(&self, state: &Verification, candidates: &[Candidate]) {
        let Some(&holder) = state.holders.first() else { return };
        if !self.records.keeps_copies() {
            return;
        }
        let public = &state.local.public;
        let first_beyond_page = candidates.get(state.plan.limit);
        let mut copies = self.ranker.rank(&public.searcher, &public.params, Scope::Public);
        copies.retain(|copy| {
            first_beyond_page.is_none_or(|beyond| copy.ranks_before(&beyond.hit))
                && candidates.iter().all(|candidate| candidate.hit.id != copy.id)
        });
        self.records.refresh_copies(holder, copies.iter().map(|copy| copy.id).collect());
    }

    fn keep_copies(&self, state: &Verification, candidates: &[Candidate]) {
        let Some(&holder) = state.holders.first() else { return };
        let worth_keeping = candidates.iter().filter_map(|candidate| {
            candidate.record.clone().filter(|record| self.records.is_worth_keeping(record, candidate.stored.as_deref()))
        });
        self.records.keep(holder, worth_keeping.collect());
    }
}

/// Drops the unverified candidates that only discredited holders listed, unless no holder is credible.
fn drop_discredited(state: &Verification, candidates: &mut Vec<Candidate>) {
    if state.holders.iter().any(|holder| state.is_credible(holder)) {
        candidates.retain(|candidate| {
            candidate.local_index.is_some()
                || candidate.record.is_some()
                || candidate.claims.iter().any(|claim| state.is_credible(&claim.holder))
        });
    }
}

/// The holders that should have the candidate and did not list it. If fewer than two should have it, any holder that
/// did not list it might know better.
fn holders_that_omitted(candidate: &Candidate, holders: &[PeerId], placement: &Placement) -> Vec<PeerId> {
    let mut omitting = holders.to_vec();
    omitting.retain(|holder| !candidate.is_listed_by(holder));
    if let Some(record) = &candidate.record
        && !omitting.is_empty()
        && !record.is_held_by_all()
    {
        let keys = PlacementKey::all_of(record);
        let should_have_it = |holder: &PeerId| keys.iter().copied().any(placement.is_held_by(holder));
        if holders.iter().filter(|holder| should_have_it(holder)).count() >= 2 {
            omitting.retain(should_have_it);
        }
    }
    omitting
}
