//! Takes the user's votes on entries and operators. It stores each one, and `VoteScheduler` then gets it counted.

use std::{rc::Rc, time::Duration};

use nocturne_protocol::{
    Code, Error, Result,
    record::{Hash, OperatorId, Visibility},
    review::{Ballot, ReviewCategory, VoteTarget},
};
use serde::Serialize;

use crate::{
    knowledge::{EntryLookup, require_write_permission},
    membership::find_member,
    registry::{Registry, RequestContext, RequestToken, Services},
    votes::{
        own_voter, review_servers, rounds::NO_ROUND, stored_vote::StoredVote, vote_options::VoteOptions,
        vote_store::VoteStore,
    },
};

/// How long the caller waits to hear that its vote is counted.
const COUNT_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Debug, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS), ts(rename = "Voted"))]
#[serde(rename_all = "camelCase")]
pub struct VoteReceipt {
    pub state: VoteState,
    /// The member whose vote this operator shares, if it has none of its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "typescript", ts(optional))]
    pub shared_with: Option<OperatorId>,
    /// For a vote that does not count on its own, a sentence that says why.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "typescript", ts(optional))]
    pub note: Option<String>,
}

#[derive(Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "lowercase")]
pub enum VoteState {
    Counted,
    Pending,
}

struct VoteCaster {
    services: Rc<Services>,
    lookup: Rc<EntryLookup>,
    store: Rc<VoteStore>,
}

pub fn register(services: &Rc<Services>, lookup: &Rc<EntryLookup>, store: &Rc<VoteStore>, registry: &mut Registry) {
    let caster = Rc::new(VoteCaster { services: services.clone(), lookup: lookup.clone(), store: store.clone() });
    registry
        .requests
        .add("vote", &caster, async |caster, options, context| caster.vote_on_entry(options, context).await);
    registry.requests.add("quarantine", &caster, async |caster, options, context| {
        caster.vote_on_member(true, options, context).await
    });
    registry.requests.add("reinstate", &caster, async |caster, options, context| {
        caster.vote_on_member(false, options, context).await
    });
}

impl VoteCaster {
    async fn vote_on_entry(&self, options: VoteOptions, context: &RequestContext) -> Result<VoteReceipt> {
        let Services { connectivity, links, runtime, trust, .. } = &*self.services;
        context.check_shared("reason", options.reason.as_deref())?;
        require_write_permission(trust, links)?;
        connectivity.ready_after_redial().await;
        let unknown =
            || Code::UnknownLesson.error("no shared entry has this id; it may have been retracted, or expired");
        let record = self.lookup.find_with_reviews(&options.id).await?.ok_or_else(unknown)?;
        let lesson = record.unexpired_lesson(runtime.now()).ok_or_else(unknown)?;
        if lesson.visibility == Visibility::Private || !trust.trusts(&lesson.author) {
            return Err(unknown());
        }
        let owner = trust.evaluator().owner_of(&lesson.author).ok_or_else(unknown)?;
        let mut receipt = self.cast(VoteTarget::on_entry(lesson, owner), options, context.token).await?;
        let is_correction = !lesson.body.replaces().is_empty();
        if is_correction
            && trust.evaluator().share_a_vote(own_voter::operator(&self.services), owner)
            && let Some(note) = &mut receipt.note
        {
            note.push_str(
                " If this corrects an entry of your own, your vote in favour accepts the correction all the same.",
            );
        }
        Ok(receipt)
    }

    /// Votes on putting an operator in quarantine, or with `quarantine` false on reinstating it.
    async fn vote_on_member(
        &self,
        quarantine: bool,
        options: VoteOptions,
        context: &RequestContext,
    ) -> Result<VoteReceipt> {
        context.check_shared("reason", options.reason.as_deref())?;
        let id = find_member(&self.services, &options.id).await?;
        require_write_permission(&self.services.trust, &self.services.links)?;
        review_servers::fetch_reviews(&self.services, vec![ReviewCategory::Cases.subject()]).await;
        let mut case = self.services.trust.next_case(&id);
        // A vote that comes after its case has passed is added to that case.
        if self.services.trust.is_operator_quarantined(&id) == quarantine {
            case = case.checked_sub(1).ok_or_else(|| Error::invalid("this operator is not in quarantine"))?;
        }
        self.cast(VoteTarget::on_operator(id, case), options, context.token).await
    }

    async fn cast(&self, target: VoteTarget, options: VoteOptions, token: RequestToken) -> Result<VoteReceipt> {
        if target.owner == own_voter::operator(&self.services) {
            return Err(Error::invalid("no operator can vote on itself or its own entries; ask another member"));
        }
        let Some(vote) = self.prepare(target, options, token)? else {
            return Ok(self.receipt(&target, VoteState::Counted));
        };
        let progress = self.store.add(vote).await?;
        self.services.runtime.timeout(COUNT_TIMEOUT, self.store.changed().until(|| progress.was_tried())).await;
        let is_counted = own_voter::is_counted(&self.services, &progress.vote());
        let state = if is_counted { VoteState::Counted } else { VoteState::Pending };
        Ok(self.receipt(&target, state))
    }

    /// Returns the vote to store, or `None` if the same vote is counted already.
    fn prepare(&self, target: VoteTarget, options: VoteOptions, token: RequestToken) -> Result<Option<StoredVote>> {
        let pending = self.store.pending_on(&target);
        let (commitment, nonce) = self.commitment_and_nonce(&options, pending.as_ref(), token)?;
        let mut vote = StoredVote {
            target,
            choice: options.vote,
            reason: String::new(),
            commitment,
            nonce,
            published: self.services.links.mesh_time(),
            round: NO_ROUND,
            offered_at: None,
        };
        if let Some(pending) = &pending {
            vote.published = vote.published.max(pending.published.plus(Duration::from_millis(1)));
            // The holders may have this commitment already, so the vote stays in its round.
            if pending.commitment == commitment {
                vote.round = pending.round;
                vote.reason = pending.reason.clone();
                vote.nonce = vote.nonce.or_else(|| pending.nonce.clone());
            }
        }
        if let Some(reason) = options.reason {
            vote.reason = reason;
        }
        Ballot::check(&vote.reason, vote.nonce.as_deref().unwrap_or_default())?;
        if let Some(counted) = own_voter::operator_ballot(&self.services, &target) {
            let is_repeat = counted.vote == vote.choice && (vote.reason.is_empty() || counted.reason == vote.reason);
            if is_repeat && pending.is_none() {
                return Ok(None);
            }
            vote.published = vote.published.max(counted.published.plus(Duration::from_millis(1)));
        }
        Ok(Some(vote))
    }

    /// Takes the commitment and the nonce from the user or from the pending vote. Without either, the nonce is derived
    /// from the request's token, so that a repeated request makes the same commitment.
    fn commitment_and_nonce(
        &self,
        options: &VoteOptions,
        pending: Option<&StoredVote>,
        token: RequestToken,
    ) -> Result<(Hash, Option<String>)> {
        let (commitment, nonce) = match (options.commitment, options.nonce.clone(), pending) {
            (Some(commitment), nonce, _) => (commitment, nonce),
            // This is the nonce that a pending commitment has been waiting for.
            (None, Some(nonce), Some(pending)) if pending.nonce.is_none() => (pending.commitment, Some(nonce)),
            // This repeats the pending vote.
            (None, None, Some(pending)) if pending.choice == options.vote && pending.nonce.is_some() => {
                (pending.commitment, pending.nonce.clone())
            }
            (None, nonce, _) => {
                let derive =
                    || Hash::of(&[b"nocturne-nonce:", &self.services.identity.agent.seed(), &token.0.0]).to_string();
                let nonce = nonce.unwrap_or_else(derive);
                (options.vote.commitments(&nonce)[0], Some(nonce))
            }
        };
        if nonce.as_ref().is_some_and(|nonce| !options.vote.commitments(nonce).contains(&commitment)) {
            return Err(Error::invalid("the commitment is not the SHA-256 of this vote followed by this nonce"));
        }
        Ok((commitment, nonce))
    }

    fn receipt(&self, target: &VoteTarget, state: VoteState) -> VoteReceipt {
        let own = own_voter::operator(&self.services);
        let evaluator = self.services.trust.evaluator();
        let is_weightless = evaluator.votes_on(target).iter().any(|vote| vote.operator == own && vote.weight == 0);
        let mut note = own_voter::explain_shared_vote(&self.services, "vote", target.owner);
        if note.is_none() && is_weightless && state == VoteState::Counted {
            note = Some(
                "This vote is shown, and does not count: here a member earns weight by having entries verified.".into(),
            );
        }
        let voter = evaluator.voter_of(own);
        VoteReceipt { state, shared_with: if voter == own { None } else { Some(voter) }, note }
    }
}
