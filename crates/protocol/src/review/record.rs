//! Review records: tallies, awareness snapshots, knowledge gaps, anomaly reports and ratings.
//!
//! Each has a *slot*, an id under which a later record replaces an earlier one. They can therefore be stored, sent and
//! repaired just as the versions of an entry are.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Choice, SignedCount, Tally};
use crate::{
    Error, Result, limits,
    ports::Timestamp,
    record::{Domain, EntryId, Format, Hash, MeshId, OperatorId, PublicKey, SecretKey, Signed, Visibility, json},
};

const GAP_AND_REPORT_LIFETIME: Duration = Duration::from_secs(30 * 24 * 3600);

/// A parsed review record.
// RENAME: ReviewRecord
pub struct Remark {
    /// The id under which it is stored.
    pub slot: EntryId,
    pub author: PublicKey,
    /// `None` for a snapshot that was made outside any mesh.
    pub mesh: Option<MeshId>,
    pub published: Timestamp,
    pub body: Body,
}

// RENAME: ReviewBody
pub enum Body {
    Tally(Tally),
    /// A snapshot's text can be large, so it is read from the signed record only when it is needed.
    Snapshot,
    Gap(Gap),
    Report(Report),
    Rating(Rating),
}

/// An agent's summary of what the mesh knows.
#[derive(Serialize, Deserialize)]
#[serde(tag = "kind", rename = "awareness-snapshot")]
pub struct Snapshot {
    /// The summary, as JSON text.
    pub snapshot: String,
}

/// Says that a query found nothing in this domain. It does not say what was asked.
#[derive(Serialize, Deserialize)]
#[serde(tag = "kind", rename = "knowledge-gap")]
// RENAME: GapRecord
pub struct Gap {
    pub domain: Domain,
}

/// A server's report of a suspicious pattern. It has no effect by itself.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename = "anomaly-report")]
// RENAME: AnomalyRecord
pub struct Report {
    pub target: OperatorId,
    pub anomaly: AnomalyType,
    pub evidence: String,
}

/// The order of the variants is hashed into a report's slot, so it must not change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "typescript", derive(ts_rs::TS))]
#[serde(rename_all = "snake_case")]
pub enum AnomalyType {
    VoteBurst,
    DomainFlood,
    CoordinatedTiming,
    AccuracyDropoff,
    VoteMirroring,
}

/// Signed evidence of how reliable another operator has been.
#[derive(Serialize, Deserialize)]
#[serde(tag = "kind", rename = "rating")]
pub struct Rating {
    pub target: OperatorId,
    pub vote: Choice,
    pub reason: String,
    /// The hash of the signed answer that it is about, if it is about one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub answer: Option<Hash>,
}

/// Review records are looked up by *subject*: the id of an entry, an operator or a task, or one of these categories.
// RENAME: ReviewCategory
pub enum Topic {
    Snapshots,
    Gaps,
    Reports,
    /// The tallies of all cases about quarantine.
    Cases,
    /// The tallies of an operator's public entries, and its ratings.
    // RENAME: Reputation
    Merits(OperatorId),
}

impl Topic {
    pub fn subject(self) -> Hash {
        match self {
            Self::Snapshots => hash_name(b"snapshots", &[]),
            Self::Gaps => hash_name(b"gaps", &[]),
            Self::Reports => hash_name(b"reports", &[]),
            Self::Cases => hash_name(b"cases", &[]),
            Self::Merits(operator) => hash_name(b"merits", &operator.0),
        }
    }
}

/// An entry's id hashes a 32-byte key first. This prefix has 32 bytes too, so the result never equals an entry's id.
fn hash_name(kind: &[u8], rest: &[u8]) -> Hash {
    Hash::of(&[b"nocturne-remark-slot-or-subject:", kind, b":", rest])
}

#[derive(Deserialize)]
struct Header {
    kind: String,
    mesh: Option<MeshId>,
    published: Timestamp,
}

impl Remark {
    const KINDS: [&str; 5] = ["tally", "awareness-snapshot", "knowledge-gap", "anomaly-report", "rating"];

    /// Whether a signed record says that it is a review record.
    // RENAME: is_kind_of
    pub fn is_one(signed: &Signed) -> bool {
        signed.format() == Format::Statement
            && json::parse::<Header>(signed.text()).is_ok_and(|header| Self::KINDS.contains(&header.kind.as_str()))
    }

    /// Adds the mesh and the time to `body`, which must already have its `kind`, and signs it.
    pub fn sign(mut body: serde_json::Value, mesh: Option<MeshId>, now: Timestamp, key: &SecretKey) -> Result<Signed> {
        if let Some(fields) = body.as_object_mut() {
            fields.insert("mesh".into(), json::to_value(&mesh)?);
            fields.insert("published".into(), now.0.into());
        }
        Signed::statement(&body, key)
    }

    /// Checks the record's limits, and the signatures inside it.
    pub fn check(&self, signed: &Signed) -> Result<()> {
        match (&self.body, self.mesh) {
            (Body::Snapshot, _) => {
                let Snapshot { snapshot } = json::parse(signed.text())?;
                limits::check_bytes("snapshot", &snapshot, limits::SNAPSHOT_BYTES)?;
                let unreadable = |error| Error::invalid(format!("snapshot must be JSON: {error}"));
                json::check_depth(&json::parse(&snapshot).map_err(unreadable)?)
            }
            (_, None) => Err(Error::invalid("the record names no mesh")),
            (Body::Tally(_), Some(mesh)) => json::parse::<SignedCount>(signed.text())?.verify(mesh),
            (Body::Gap(_), _) => Ok(()),
            (Body::Report(Report { evidence: text, .. }) | Body::Rating(Rating { reason: text, .. }), _) => {
                limits::check_bytes("reason", text, limits::TITLE_BYTES)
            }
        }
    }

    /// Parses a record without checking it. One that comes from a peer must also pass [`check`](Self::check).
    pub fn read(signed: &Signed) -> Result<Self> {
        let text = signed.text();
        let author = signed.signer();
        let Header { kind, mesh, published } = json::parse(text)?;
        let body = match kind.as_str() {
            "tally" => Body::Tally(json::parse::<SignedCount>(text)?.read()?),
            "awareness-snapshot" => Body::Snapshot,
            "knowledge-gap" => Body::Gap(json::parse(text)?),
            "anomaly-report" => Body::Report(json::parse(text)?),
            "rating" => Body::Rating(json::parse(text)?),
            _ => return Err(Error::invalid("this record is no lesson")),
        };
        let slot_parts: &[&[u8]] = match &body {
            Body::Tally(_) => &[&signed.hash().0],
            Body::Snapshot => &[&author.0, &[u8::from(mesh.is_some())]],
            Body::Gap(gap) => &[gap.domain.as_str().as_bytes()],
            Body::Report(report) => &[&author.0, &report.target.0, &[report.anomaly as u8]],
            Body::Rating(rating) => &[&author.0, &rating.target.0],
        };
        Ok(Self { slot: EntryId(hash_name(kind.as_bytes(), &slot_parts.concat()).0), author, mesh, published, body })
    }

    pub fn as_tally(&self) -> Option<&Tally> {
        if let Body::Tally(tally) = &self.body { Some(tally) } else { None }
    }

    /// The tally of an entry names its domain only if the entry is public, and is otherwise unlisted like the entry.
    pub fn visibility(&self) -> Visibility {
        match &self.body {
            _ if self.mesh.is_none() => Visibility::Private,
            Body::Tally(tally) if tally.domain.is_none() && tally.motion.case.is_none() => Visibility::Unlisted,
            _ => Visibility::Public,
        }
    }

    pub fn expires_at(&self) -> Option<Timestamp> {
        match self.body {
            Body::Gap(_) | Body::Report(_) => Some(self.published.plus(GAP_AND_REPORT_LIFETIME)),
            Body::Tally(_) | Body::Snapshot | Body::Rating(_) => None,
        }
    }

    /// Returns the subjects under which the record can be looked up. The first is the main one.
    pub fn subjects(&self) -> Vec<Hash> {
        match &self.body {
            Body::Tally(tally) if tally.motion.case.is_some() => vec![tally.motion.subject, Topic::Cases.subject()],
            Body::Tally(tally) if tally.domain.is_none() => vec![tally.motion.subject],
            Body::Tally(tally) => vec![tally.motion.subject, Topic::Merits(tally.motion.owner).subject()],
            Body::Snapshot => vec![Topic::Snapshots.subject()],
            Body::Gap(_) => vec![Topic::Gaps.subject()],
            Body::Report(_) => vec![Topic::Reports.subject()],
            Body::Rating(rating) => vec![Topic::Merits(rating.target).subject()],
        }
    }
}
