//! Review records: tallies, awareness snapshots, knowledge gaps, anomaly reports and ratings.
//!
//! Each has a *slot*, an id under which a later record replaces an earlier one. They can therefore be stored, sent and
//! repaired just as the versions of an entry are.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Choice, SignedTally, Tally};
use crate::{
    Error, Result, limits,
    ports::Timestamp,
    record::{Domain, EntryId, Hash, MeshId, OperatorId, PublicKey, RecordFormat, SecretKey, Signed, Visibility, json},
};

const GAP_AND_REPORT_LIFETIME: Duration = Duration::from_secs(30 * 24 * 3600);

/// A parsed review record.
pub struct ReviewRecord {
    /// The id under which it is stored.
    pub slot: EntryId,
    pub author: PublicKey,
    /// `None` for a snapshot that was made outside any mesh.
    pub mesh: Option<MeshId>,
    pub published: Timestamp,
    pub body: ReviewBody,
}

pub enum ReviewBody {
    Tally(Tally),
    /// A snapshot's text can be large, so it is read from the signed record only when it is needed.
    Snapshot,
    Gap(GapRecord),
    Report(AnomalyRecord),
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
pub struct GapRecord {
    pub domain: Domain,
}

/// A server's report of a suspicious pattern. It has no effect by itself.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename = "anomaly-report")]
pub struct AnomalyRecord {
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
pub enum ReviewCategory {
    Snapshots,
    Gaps,
    Reports,
    /// The tallies of all cases about quarantine.
    Cases,
    /// The tallies of an operator's public entries, and its ratings.
    Reputation(OperatorId),
}

impl ReviewCategory {
    pub fn subject(self) -> Hash {
        match self {
            Self::Snapshots => hash_name(b"snapshots", &[]),
            Self::Gaps => hash_name(b"gaps", &[]),
            Self::Reports => hash_name(b"reports", &[]),
            Self::Cases => hash_name(b"cases", &[]),
            Self::Reputation(operator) => hash_name(b"merits", &operator.0),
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

impl ReviewRecord {
    const KINDS: [&str; 5] = ["tally", "awareness-snapshot", "knowledge-gap", "anomaly-report", "rating"];

    /// Whether a signed record says that it is a review record.
    pub fn is_kind_of(signed: &Signed) -> bool {
        signed.format() == RecordFormat::Statement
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
            (ReviewBody::Snapshot, _) => {
                let Snapshot { snapshot } = json::parse(signed.text())?;
                limits::check_bytes("snapshot", &snapshot, limits::SNAPSHOT_BYTES)?;
                let unreadable = |error| Error::invalid(format!("snapshot must be JSON: {error}"));
                json::check_depth(&json::parse(&snapshot).map_err(unreadable)?)
            }
            (_, None) => Err(Error::invalid("the record names no mesh")),
            (ReviewBody::Tally(_), Some(mesh)) => json::parse::<SignedTally>(signed.text())?.verify(mesh),
            (ReviewBody::Gap(_), _) => Ok(()),
            (
                ReviewBody::Report(AnomalyRecord { evidence: text, .. })
                | ReviewBody::Rating(Rating { reason: text, .. }),
                _,
            ) => limits::check_bytes("reason", text, limits::TITLE_BYTES),
        }
    }

    /// Parses a record without checking it. One that comes from a peer must also pass [`check`](Self::check).
    pub fn read(signed: &Signed) -> Result<Self> {
        let text = signed.text();
        let author = signed.signer();
        let Header { kind, mesh, published } = json::parse(text)?;
        let body = match kind.as_str() {
            "tally" => ReviewBody::Tally(json::parse::<SignedTally>(text)?.read()?),
            "awareness-snapshot" => ReviewBody::Snapshot,
            "knowledge-gap" => ReviewBody::Gap(json::parse(text)?),
            "anomaly-report" => ReviewBody::Report(json::parse(text)?),
            "rating" => ReviewBody::Rating(json::parse(text)?),
            _ => return Err(Error::invalid("this record is no lesson")),
        };
        let slot_parts: &[&[u8]] = match &body {
            ReviewBody::Tally(_) => &[&signed.hash().0],
            ReviewBody::Snapshot => &[&author.0, &[u8::from(mesh.is_some())]],
            ReviewBody::Gap(gap) => &[gap.domain.as_str().as_bytes()],
            ReviewBody::Report(report) => &[&author.0, &report.target.0, &[report.anomaly as u8]],
            ReviewBody::Rating(rating) => &[&author.0, &rating.target.0],
        };
        Ok(Self { slot: EntryId(hash_name(kind.as_bytes(), &slot_parts.concat()).0), author, mesh, published, body })
    }

    pub fn as_tally(&self) -> Option<&Tally> {
        if let ReviewBody::Tally(tally) = &self.body { Some(tally) } else { None }
    }

    /// The tally of an entry names its domain only if the entry is public, and is otherwise unlisted like the entry.
    pub fn visibility(&self) -> Visibility {
        match &self.body {
            _ if self.mesh.is_none() => Visibility::Private,
            ReviewBody::Tally(tally) if tally.domain.is_none() && tally.target.case.is_none() => Visibility::Unlisted,
            _ => Visibility::Public,
        }
    }

    pub fn expires_at(&self) -> Option<Timestamp> {
        match self.body {
            ReviewBody::Gap(_) | ReviewBody::Report(_) => Some(self.published.plus(GAP_AND_REPORT_LIFETIME)),
            ReviewBody::Tally(_) | ReviewBody::Snapshot | ReviewBody::Rating(_) => None,
        }
    }

    /// Returns the subjects under which the record can be looked up. The first is the main one.
    pub fn subjects(&self) -> Vec<Hash> {
        match &self.body {
            ReviewBody::Tally(tally) if tally.target.case.is_some() => {
                vec![tally.target.subject, ReviewCategory::Cases.subject()]
            }
            ReviewBody::Tally(tally) if tally.domain.is_none() => vec![tally.target.subject],
            ReviewBody::Tally(tally) => {
                vec![tally.target.subject, ReviewCategory::Reputation(tally.target.owner).subject()]
            }
            ReviewBody::Snapshot => vec![ReviewCategory::Snapshots.subject()],
            ReviewBody::Gap(_) => vec![ReviewCategory::Gaps.subject()],
            ReviewBody::Report(_) => vec![ReviewCategory::Reports.subject()],
            ReviewBody::Rating(rating) => vec![ReviewCategory::Reputation(rating.target).subject()],
        }
    }
}
