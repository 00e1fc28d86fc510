//! Decides whether the signer of a record was entitled to sign it.
//!
//! The rules are stricter for a new record than for one that is *already held*, which is one that comes from a server's
//! store. Servers must end up with the same records, so they pass some on whatever has become of their authors.

use nocturne_protocol::{
    Error, Result,
    live_message::LiveMessage,
    ports::{PeerId, Standing, Timestamp},
    record::{OperatorId, PublicKey, Visibility},
    review::{ReviewBody, ReviewRecord},
    trust::Role,
};

use super::{dates::is_ahead, ledger::Ledger, record::StoredRecord, source::RecordSource, trust_state::TrustState};

pub(super) fn authorize(trust: &TrustState, record: &StoredRecord, source: RecordSource, now: Timestamp) -> Result<()> {
    let is_own = record.signed.signer() == trust.own_agent() && record.author() == trust.own_agent();
    if record.visibility() == Visibility::Private && !(is_own && source == RecordSource::Local) {
        return Err(Error::invalid("a private entry stays on its author's node"));
    }
    if is_own {
        return Ok(());
    }
    let is_already_held = match source {
        RecordSource::Local | RecordSource::Gateway => false,
        RecordSource::Peer(sender) | RecordSource::Restored(sender) => is_repair(trust, &sender, record),
        RecordSource::Pulled(_) | RecordSource::Seen(_) => true,
    };
    check_date(record, now)?;
    if let Some(message) = record.message() {
        return authorize_message(trust, message, is_already_held);
    }
    if let Some(sender) = source.sender()
        && trust.standing(&sender) == Standing::Guest
    {
        return Err(trust.refusal_of(&sender));
    }
    let ledger = trust.ledger().filter(|ledger| match record.review() {
        Some(review) => may_sign_review(ledger, review, is_already_held),
        None => may_sign_entry(ledger, record),
    });
    let Some(ledger) = ledger else {
        return Err(Error::untrusted("the record's signer is not its author, or no member of this mesh"));
    };
    if !is_already_held && has_signer_left(&ledger, record) {
        return Err(Error::untrusted("the record's author has left the mesh, so only what servers hold of it counts"));
    }
    let is_held_review = is_already_held && record.review().is_some();
    if !is_held_review && trust.is_agent_quarantined(&record.author()) {
        return Err(trust.refusal_of(&record.author().peer_id()));
    }
    Ok(())
}

/// Whether the sender is a server that passes on a tally or another's record, which it does for the whole mesh.
pub(super) fn is_repair(trust: &TrustState, sender: &PeerId, record: &StoredRecord) -> bool {
    trust.standing(sender) == Standing::Server && (record.is_tally() || record.author().peer_id() != *sender)
}

pub(super) fn check_date(record: &StoredRecord, now: Timestamp) -> Result<()> {
    // A tally outranks nothing, and cannot be signed again. If it were refused, the servers would differ until its
    // date.
    if is_ahead(record.signed_at(), now) && !record.is_tally() {
        return Err(Error::invalid("the record is dated over an hour ahead; check the clocks of both machines"));
    }
    Ok(())
}

fn authorize_message(trust: &TrustState, message: &LiveMessage, is_already_held: bool) -> Result<()> {
    let ledger = trust.require_ledger()?;
    let roster = &ledger.roster;
    if message.mesh != Some(roster.mesh) {
        return Err(Error::untrusted("the message is for another mesh"));
    }
    if is_already_held && roster.is_or_was_agent(&message.relayed_by.unwrap_or(message.author)) {
        return Ok(());
    }
    let author = message.author.peer_id();
    let is_entitled = match &message.relayed_by {
        // A revoked server could backdate a message, so it can relay no new ones.
        Some(relay) => roster.active_agent(relay).is_some() && trust.trusts_author_of(message),
        None => match trust.standing(&author) {
            // A held message may be a guest's, from when the mesh was open.
            Standing::Stranger => is_already_held && message.is_open_to_guests(),
            Standing::Guest => message.is_open_to_guests(),
            Standing::Member | Standing::Server => !trust.is_agent_quarantined(&message.author),
        },
    };
    if is_entitled { Ok(()) } else { Err(trust.refusal_of(&author)) }
}

/// An author signs its own lessons and retractions. Its operator may retract them too, as it must for a lost device.
fn may_sign_entry(ledger: &Ledger, record: &StoredRecord) -> bool {
    let roster = &ledger.roster;
    let signer = record.signed.signer();
    let Some(author) = roster.author(&record.author()).filter(|author| author.can(Role::Write)) else {
        return signer == record.author() && roster.outside_key(&signer).is_some();
    };
    if signer == record.author() {
        return true;
    }
    let operator = roster.operator(&author.operator);
    ledger.grant_set.has_named_key(&author.operator, signer)
        && operator.is_some_and(|operator| operator.keys.is_valid_signature(signer, &record.signed.hash()))
}

/// A tally stays good when its servers are retired. It also does when their operators leave the mesh, as long as a
/// quorum or a founder remains. Other review records that are already held stay good when their authors are revoked.
fn may_sign_review(ledger: &Ledger, review: &ReviewRecord, is_already_held: bool) -> bool {
    let roster = &ledger.roster;
    if review.mesh != Some(roster.mesh) {
        return false;
    }
    let author_can = |role| {
        roster.author(&review.author).is_some_and(|author| author.can(role))
            || is_already_held && roster.is_barred(&review.author)
    };
    match &review.body {
        ReviewBody::Tally(tally) => {
            let known = || tally.signers.iter().filter(|(operator, agent)| has_ever_served(ledger, operator, agent));
            is_already_held
                && (known().count() >= tally.quorum || known().any(|(operator, _)| roster.is_founder(operator)))
        }
        ReviewBody::Report(_) => author_can(Role::Serve),
        ReviewBody::Gap(_) => author_can(Role::Serve) || author_can(Role::Write),
        ReviewBody::Snapshot | ReviewBody::Rating(_) => author_can(Role::Write),
    }
}

/// Whether the operator is on the roster, and has at some time certified this agent as a server.
fn has_ever_served(ledger: &Ledger, operator: &OperatorId, agent: &PublicKey) -> bool {
    let mut certificates = ledger.grant_set.issued_by(operator).iter().filter_map(|grant| grant.as_certificate());
    ledger.roster.operator(operator).is_some()
        && certificates.any(|certificate| certificate.agent == *agent && certificate.roles.contains(&Role::Serve))
}

/// Whether the signer, which is the author or its operator, was revoked with its earlier entries kept.
fn has_signer_left(ledger: &Ledger, record: &StoredRecord) -> bool {
    match ledger.roster.author(&record.author()) {
        Some(author) if record.signed.signer() == record.author() => !author.active,
        Some(author) => ledger.roster.active_operator(&author.operator).is_none(),
        None => false,
    }
}
