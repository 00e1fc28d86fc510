//! Decides whether the signer of a record was entitled to sign it.
//!
//! The rules are stricter for a new record than for one that is *already held*, which is one that comes from a server's
//! store. Servers must end up with the same records, so they pass some on whatever has become of their authors.

use nocturne_protocol::{
    Error, Result,
    notice::Notice,
    ports::{PeerId, Standing, Timestamp},
    record::{OperatorId, PublicKey, Visibility},
    review::{Body, Remark},
    trust::Role,
};

use super::{dates::is_ahead, ledger::Ledger, record::Version, source::Source, trust_state::TrustState};

pub(super) fn authorize(trust: &TrustState, record: &Version, source: Source, now: Timestamp) -> Result<()> {
    let is_own = record.signed.signer() == trust.own_agent() && record.author() == trust.own_agent();
    if record.visibility() == Visibility::Private && !(is_own && source == Source::Local) {
        return Err(Error::invalid("a private entry stays on its author's node"));
    }
    if is_own {
        return Ok(());
    }
    let is_already_held = match source {
        Source::Local | Source::Outside => false,
        Source::Peer(sender) | Source::Restored(sender) => is_repair(trust, &sender, record),
        Source::Pulled(_) | Source::Seen(_) => true,
    };
    check_date(record, now)?;
    if let Some(message) = record.notice() {
        return authorize_message(trust, message, is_already_held);
    }
    if let Some(sender) = source.sender()
        && trust.standing(&sender) == Standing::Guest
    {
        return Err(trust.refusal_of(&sender));
    }
    let ledger = trust.ledger().filter(|ledger| match record.remark() {
        Some(review) => may_sign_review(ledger, review, is_already_held),
        None => may_sign_entry(ledger, record),
    });
    let Some(ledger) = ledger else {
        return Err(Error::untrusted("the record's signer is not its author, or no member of this mesh"));
    };
    if !is_already_held && has_signer_left(&ledger, record) {
        return Err(Error::untrusted("the record's author has left the mesh, so only what servers hold of it counts"));
    }
    let is_held_review = is_already_held && record.remark().is_some();
    if !is_held_review && trust.is_agent_quarantined(&record.author()) {
        return Err(trust.refusal_of(&record.author().peer_id()));
    }
    Ok(())
}

/// Whether the sender is a server that passes on a tally or another's record, which it does for the whole mesh.
pub(super) fn is_repair(trust: &TrustState, sender: &PeerId, record: &Version) -> bool {
    trust.standing(sender) == Standing::Server && (record.is_tally() || record.author().peer_id() != *sender)
}

pub(super) fn check_date(record: &Version, now: Timestamp) -> Result<()> {
    // A tally outranks nothing, and cannot be signed again. If it were refused, the servers would differ until its
    // date.
    if is_ahead(record.signed_at(), now) && !record.is_tally() {
        return Err(Error::invalid("the record is dated over an hour ahead; check the clocks of both machines"));
    }
    Ok(())
}

fn authorize_message(trust: &TrustState, message: &Notice, is_already_held: bool) -> Result<()> {
    let ledger = trust.require_ledger()?;
    let roster = &ledger.roster;
    if message.mesh != Some(roster.mesh) {
        return Err(Error::untrusted("the message is for another mesh"));
    }
    if is_already_held && roster.is_or_was_agent(&message.relay.unwrap_or(message.author)) {
        return Ok(());
    }
    let author = message.author.peer_id();
    let is_entitled = match &message.relay {
        // A revoked server could backdate a message, so it can relay no new ones.
        Some(relay) => roster.agent(relay).is_some() && trust.trusts_author_of(message),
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
fn may_sign_entry(ledger: &Ledger, record: &Version) -> bool {
    let roster = &ledger.roster;
    let signer = record.signed.signer();
    let Some(author) = roster.author(&record.author()).filter(|author| author.can(Role::Write)) else {
        return signer == record.author() && roster.outsider(&signer).is_some();
    };
    if signer == record.author() {
        return true;
    }
    let operator = roster.operator(&author.operator);
    ledger.acts.knows(&author.operator, signer)
        && operator.is_some_and(|operator| operator.keys.covers(signer, &record.signed.hash()))
}

/// A tally stays good when its servers are retired. It also does when their operators leave the mesh, as long as a
/// quorum or a founder remains. Other review records that are already held stay good when their authors are revoked.
fn may_sign_review(ledger: &Ledger, review: &Remark, is_already_held: bool) -> bool {
    let roster = &ledger.roster;
    if review.mesh != Some(roster.mesh) {
        return false;
    }
    let author_can = |role| {
        roster.author(&review.author).is_some_and(|author| author.can(role))
            || is_already_held && roster.is_barred(&review.author)
    };
    match &review.body {
        Body::Tally(tally) => {
            let known = || tally.signers.iter().filter(|(operator, agent)| has_ever_served(ledger, operator, agent));
            is_already_held
                && (known().count() >= tally.quorum || known().any(|(operator, _)| roster.is_founder(operator)))
        }
        Body::Report(_) => author_can(Role::Serve),
        Body::Gap(_) => author_can(Role::Serve) || author_can(Role::Write),
        Body::Snapshot | Body::Rating(_) => author_can(Role::Write),
    }
}

/// Whether the operator is on the roster, and has at some time certified this agent as a server.
fn has_ever_served(ledger: &Ledger, operator: &OperatorId, agent: &PublicKey) -> bool {
    let mut certificates = ledger.acts.by(operator).iter().filter_map(|grant| grant.as_certificate());
    ledger.roster.operator(operator).is_some()
        && certificates.any(|certificate| certificate.agent == *agent && certificate.roles.contains(&Role::Serve))
}

/// Whether the signer, which is the author or its operator, was revoked with its earlier entries kept.
fn has_signer_left(ledger: &Ledger, record: &Version) -> bool {
    match ledger.roster.author(&record.author()) {
        Some(author) if record.signed.signer() == record.author() => !author.active,
        Some(author) => ledger.roster.member(&author.operator).is_none(),
        None => false,
    }
}
