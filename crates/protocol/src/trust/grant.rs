//! Signs, parses and checks grants of every kind.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::{
    Amendment, Attestation, Certificate, Endorsement, Federation, GovernanceTerms, IdentityDocument, Introduction,
    KeyChange, KeyRecord, Revocation,
};
use crate::{
    Error, Result, limits,
    ports::Timestamp,
    record::{Hash, MeshId, OperatorId, PublicKey, SecretKey, Signed, json},
};

/// A signed statement about trust. Its signature is valid, and the [`super::Roster`] decides whether it counts.
#[derive(Debug)]
pub struct Grant {
    pub signed: Signed,
    pub body: GrantBody,
    /// The operator in whose name it is made.
    pub issuer: OperatorId,
    /// The operator that it endorses, revokes or attests.
    pub subject: Option<OperatorId>,
    /// `None` for the kinds that name no mesh: those of Nobulex, and pages of kept grants.
    pub mesh: Option<MeshId>,
    /// The time that the signer claims. It orders one operator's grants, and proves nothing.
    pub published: Timestamp,
}

#[derive(Debug)]
pub enum GrantBody {
    Endorsement(Endorsement),
    Certificate(Certificate),
    Revocation(Revocation),
    /// An amendment, with its terms parsed.
    Amendment(Amendment, Box<GovernanceTerms>),
    KeptGrantsPage(KeptGrantsPage),
    KeyChange(KeyChange),
    KeyRecord(KeyRecord),
    Attestation(Attestation),
    Federation(Federation),
    Introduction(Introduction),
}

/// One page of the list of grants that a revocation, an amendment or a key change keeps valid. The list can be too long
/// for one record, so that grant refers to its pages by hash. A page has no effect by itself.
#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename = "kept-acts")]
pub struct KeptGrantsPage {
    pub operator: OperatorId,
    pub hashes: Vec<Hash>,
}

impl KeptGrantsPage {
    const MAX_HASHES: usize = 1024;

    /// Splits a list of grants into pages and signs them. Returns the pages and their hashes.
    pub fn sign(operator: OperatorId, kept: &[Hash], key: &SecretKey) -> Result<(Vec<Rc<Grant>>, Vec<Hash>)> {
        let mut pages = Vec::new();
        for hashes in kept.chunks(Self::MAX_HASHES) {
            pages.push(Grant::sign(&Self { operator, hashes: hashes.to_vec() }, key)?);
        }
        let page_hashes = pages.iter().map(|page| page.hash()).collect();
        Ok((pages, page_hashes))
    }
}

impl GrantBody {
    fn parse(text: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Tagged {
            kind: String,
        }

        Ok(match json::parse::<Tagged>(text)?.kind.as_str() {
            "endorsement" => Self::Endorsement(json::parse(text)?),
            "agent-certificate" => Self::Certificate(json::parse(text)?),
            "member-revocation" => Self::Revocation(json::parse(text)?),
            "amendment" => {
                let amendment: Amendment = json::parse(text)?;
                let terms = json::parse(amendment.terms.get())?;
                Self::Amendment(amendment, Box::new(terms))
            }
            "kept-acts" => Self::KeptGrantsPage(json::parse(text)?),
            "key-rotation" | "key-revocation" => Self::KeyChange(json::parse(text)?),
            "key-record" => Self::KeyRecord(json::parse(text)?),
            "key-attestation" => Self::Attestation(json::parse(text)?),
            "federation" => Self::Federation(json::parse(text)?),
            "introduction" => Self::Introduction(json::parse(text)?),
            _ => return Err(Error::invalid("this node does not take records of that kind; it may need an upgrade")),
        })
    }

    fn check(&self, signer: PublicKey) -> Result<()> {
        match self {
            Self::Certificate(certificate) => certificate.check_consent(),
            Self::Revocation(revocation) => limits::check_bytes("reason", &revocation.reason, limits::TITLE_BYTES),
            Self::Amendment(_, terms) => terms.check(),
            Self::KeyChange(change) => change.check(signer),
            Self::KeyRecord(record) => record.check(),
            Self::Attestation(attestation) => attestation.check(signer),
            Self::Federation(federation) => {
                limits::check_bytes("url", federation.url.as_deref().unwrap_or_default(), limits::TITLE_BYTES)
            }
            Self::Endorsement(_) | Self::KeptGrantsPage(_) | Self::Introduction(_) => Ok(()),
        }
    }

    fn subject(&self) -> Option<OperatorId> {
        match self {
            Self::Endorsement(endorsement) => Some(endorsement.identity.id()),
            Self::Revocation(revocation) if revocation.agent.is_none() => Some(revocation.operator),
            Self::Attestation(attestation) => Some(attestation.subject.agent_id),
            _ => None,
        }
    }
}

impl PartialEq for Grant {
    fn eq(&self, other: &Self) -> bool {
        self.hash() == other.hash()
    }
}

impl Grant {
    pub fn sign(statement: &impl Serialize, key: &SecretKey) -> Result<Rc<Self>> {
        Self::new(Signed::statement(statement, key)?)
    }

    pub fn verify(text: &str) -> Result<Rc<Self>> {
        Self::new(Signed::verify(text)?)
    }

    /// Parses a grant, and checks its limits and the signatures inside it.
    pub fn new(signed: Signed) -> Result<Rc<Self>> {
        let grant = Self::read(signed)?;
        grant.body.check(grant.signer())?;
        Ok(grant)
    }

    /// Parses a grant that was checked before, such as one from the store.
    pub fn read(signed: Signed) -> Result<Rc<Self>> {
        let body = GrantBody::parse(signed.text())?;
        let (issuer, mesh, published) = match &body {
            GrantBody::Endorsement(body) => (body.endorser, Some(body.mesh), body.published),
            GrantBody::Certificate(body) => (body.operator, Some(body.mesh), body.published),
            GrantBody::Revocation(body) => (body.revoker, Some(body.mesh), body.published),
            GrantBody::Amendment(body, _) => (body.founder, Some(body.mesh), body.published),
            GrantBody::KeptGrantsPage(body) => (body.operator, None, Timestamp(0)),
            GrantBody::KeyChange(body) => (body.agent_id, None, body.published.0),
            GrantBody::KeyRecord(body) => (body.agent_id, None, body.published.0),
            GrantBody::Attestation(body) => (body.attester.agent_id, None, body.published.0),
            GrantBody::Federation(body) => (body.operator, Some(body.mesh), body.published),
            GrantBody::Introduction(body) => (body.operator, Some(body.mesh), Timestamp(0)),
        };
        Ok(Rc::new(Self { signed, subject: body.subject(), body, issuer, mesh, published }))
    }

    pub fn hash(&self) -> Hash {
        self.signed.hash()
    }

    pub fn signer(&self) -> PublicKey {
        self.signed.signer()
    }

    /// Whether it is a decision that an operator's key signs, and so needs to be kept when that key is changed or
    /// revoked.
    pub fn is_operator_decision(&self) -> bool {
        !matches!(
            self.body,
            GrantBody::KeptGrantsPage(_)
                | GrantBody::KeyChange(_)
                | GrantBody::KeyRecord(_)
                | GrantBody::Introduction(_)
        )
    }

    /// Returns the identity documents that it contains.
    pub(super) fn identities(&self) -> &[IdentityDocument] {
        match &self.body {
            GrantBody::Endorsement(endorsement) => std::slice::from_ref(&endorsement.identity),
            GrantBody::Amendment(_, terms) => &terms.founders,
            _ => &[],
        }
    }

    /// Returns the hashes of the pages that list the grants that it keeps valid.
    pub fn kept_pages(&self) -> &[Hash] {
        match &self.body {
            GrantBody::Revocation(revocation) => &revocation.keeps,
            GrantBody::Amendment(_, terms) => &terms.keeps,
            GrantBody::KeyChange(change) => &change.keeps,
            _ => &[],
        }
    }

    pub fn as_key_change(&self) -> Option<&KeyChange> {
        if let GrantBody::KeyChange(change) = &self.body { Some(change) } else { None }
    }

    pub fn as_certificate(&self) -> Option<&Certificate> {
        if let GrantBody::Certificate(certificate) = &self.body { Some(certificate) } else { None }
    }

    pub fn as_revocation(&self) -> Option<&Revocation> {
        if let GrantBody::Revocation(revocation) = &self.body { Some(revocation) } else { None }
    }

    /// Returns the agent that it revokes, if it is the revocation of a single agent.
    pub fn revoked_agent(&self) -> Option<PublicKey> {
        self.as_revocation()?.agent
    }

    /// Whether it is a revocation that replaces the other one.
    pub fn replaces(&self, other: &Self) -> bool {
        self.as_revocation().is_some_and(|revocation| revocation.replaces.contains(&other.hash()))
    }

    pub fn is_amendment(&self) -> bool {
        matches!(self.body, GrantBody::Amendment(..))
    }

    pub fn is_introduction(&self) -> bool {
        matches!(self.body, GrantBody::Introduction(_))
    }

    pub fn is_endorsement(&self) -> bool {
        matches!(self.body, GrantBody::Endorsement(_))
    }

    pub fn is_revocation(&self) -> bool {
        matches!(self.body, GrantBody::Revocation(_))
    }
}
