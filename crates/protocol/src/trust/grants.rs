//! The statements that trust is made of. All but the genesis are *grants*, which an operator signs with its key.

use std::rc::Rc;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Attestation, Federation, IdentityDocument, Introduction, KeyChange, KeyRecord, Label, Policy};
use crate::{
    Error, Result, limits,
    ports::Timestamp,
    record::{Hash, MeshId, OperatorId, PublicKey, SecretKey, Signature, Signed, json},
};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename = "genesis")]
pub struct Genesis {
    pub founders: Vec<IdentityDocument>,
    pub policy: Policy,
    pub published: Timestamp,
}

impl Genesis {
    pub fn read(signed: &Signed) -> Result<Self> {
        let genesis: Self = json::parse(signed.text())?;
        if !genesis.founders.iter().any(|founder| founder.public_key == signed.signer()) {
            return Err(Error::invalid("the genesis is not signed by one of its founders"));
        }
        Ok(genesis)
    }
}

/// One operator vouches for another.
#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename = "endorsement")]
pub struct Endorsement {
    pub mesh: MeshId,
    pub endorser: OperatorId,
    pub identity: IdentityDocument,
    pub published: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Write,
    Serve,
    /// A role that only a newer version knows. It grants nothing here.
    #[serde(other)]
    Unknown,
}

/// An operator vouches for one of its devices.
#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename = "agent-certificate")]
pub struct Certificate {
    pub mesh: MeshId,
    pub operator: OperatorId,
    pub agent: PublicKey,
    pub label: Label,
    pub roles: Vec<Role>,
    /// Signed by the agent. Without it, any member could claim another's agent, and with it that agent's entries.
    pub consent: Signature,
    pub published: Timestamp,
}

impl Certificate {
    pub fn consent(mesh: MeshId, operator: OperatorId, agent: &SecretKey) -> Signature {
        agent.sign(consent_message(mesh, operator).as_bytes())
    }
}

fn consent_message(mesh: MeshId, operator: OperatorId) -> String {
    format!("nocturne-agent-consent:{mesh}:{operator}")
}

/// One signature towards removing an operator, or an operator's removal of one of its own agents.
#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename = "member-revocation")]
pub struct Revocation {
    pub mesh: MeshId,
    pub revoker: OperatorId,
    pub operator: OperatorId,
    pub agent: Option<PublicKey>,
    /// Whether the agent's entries stay. An operator's stay as far as its certificates are in `keeps`.
    pub keep: bool,
    /// The pages that list those of the operator's acts that stay valid, or of a revoked server's introductions.
    pub keeps: Vec<Hash>,
    /// Earlier revocations of the same target, whose choice of what stays gives way to this one's.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub replaces: Vec<Hash>,
    pub reason: String,
    pub published: Timestamp,
}

/// The founders and the policy, from the genesis or from an amendment on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
// RENAME: GovernanceTerms
pub struct Terms {
    pub number: u32,
    /// The hash of the terms that these replace, or of the genesis.
    pub parent: Hash,
    pub founders: Vec<IdentityDocument>,
    pub policy: Policy,
    /// The pages that list the acts that are still judged by the terms before.
    pub keeps: Vec<Hash>,
    /// Founders who were removed earlier, and of whose acts just those in `keeps` are valid from now on.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub revises: Vec<OperatorId>,
}

/// One founder's signature under new [`Terms`].
#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename = "amendment")]
pub struct Amendment {
    pub mesh: MeshId,
    pub founder: OperatorId,
    /// As text, so that a founder with an older version signs the same terms, unknown fields included.
    pub terms: Box<RawValue>,
    /// Rival terms that this founder signed earlier and has given up.
    pub replaces: Vec<Hash>,
    pub published: Timestamp,
}

impl Amendment {
    pub fn terms_hash(&self) -> Hash {
        Hash::of(&[self.terms.get().as_bytes()])
    }
}

/// A page of the list that a revocation, an amendment or a change of key refers to. Alone it says nothing.
#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename = "kept-acts")]
// RENAME: KeptGrantsPage
pub struct KeptActs {
    pub operator: OperatorId,
    pub hashes: Vec<Hash>,
}

impl KeptActs {
    const PAGE: usize = 1024;

    /// The pages, and their hashes.
    pub fn sign(operator: OperatorId, acts: &[Hash], key: &SecretKey) -> Result<(Vec<Rc<Grant>>, Vec<Hash>)> {
        let (mut pages, mut hashes) = (Vec::new(), Vec::new());
        for acts in acts.chunks(Self::PAGE) {
            let page = Grant::sign(&Self { operator, hashes: acts.to_vec() }, key)?;
            hashes.push(page.hash());
            pages.push(page);
        }
        Ok((pages, hashes))
    }
}

#[derive(Debug)]
// RENAME: GrantBody
pub enum Statement {
    Endorsement(Endorsement),
    Certificate(Certificate),
    Revocation(Revocation),
    Amendment(Amendment, Box<Terms>),
    // RENAME: KeptGrantsPage
    KeptActs(KeptActs),
    KeyChange(KeyChange),
    KeyRecord(KeyRecord),
    Attestation(Attestation),
    Federation(Federation),
    Introduction(Introduction),
}

/// A signed statement. Whether it counts is for the [`super::Roster`] to say.
#[derive(Debug)]
pub struct Grant {
    pub signed: Signed,
    // RENAME: body
    pub statement: Statement,
    /// The operator in whose name it is made.
    pub issuer: OperatorId,
    /// The operator that it endorses, revokes or attests.
    pub subject: Option<OperatorId>,
    /// Nobulex's kinds name none, and neither does a page.
    pub mesh: Option<MeshId>,
    /// The signer's own claim. It orders one operator's statements, and proves nothing.
    pub published: Timestamp,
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

    /// Checks the statement's bounds, and the signatures inside it.
    pub fn new(signed: Signed) -> Result<Rc<Self>> {
        let grant = Self::read(signed)?;
        match &grant.statement {
            Statement::Certificate(it) => {
                it.agent.verify(consent_message(it.mesh, it.operator).as_bytes(), &it.consent)
            }
            Statement::Revocation(it) => limits::check_bytes("reason", &it.reason, limits::TITLE_BYTES),
            Statement::Amendment(_, terms) if terms.founders.is_empty() => {
                Err(Error::invalid("a mesh needs a founder; add another before the last one leaves"))
            }
            Statement::Amendment(_, terms) => {
                limits::check_items("the list of founders", &terms.founders, limits::FOUNDERS)
            }
            Statement::KeyChange(it) => it.check(grant.signer()),
            Statement::KeyRecord(it) => it.check(),
            Statement::Attestation(it) => it.check(grant.signer()),
            Statement::Federation(it) => {
                limits::check_bytes("url", it.url.as_deref().unwrap_or_default(), limits::TITLE_BYTES)
            }
            Statement::Endorsement(_) | Statement::KeptActs(_) | Statement::Introduction(_) => Ok(()),
        }
        .map(|()| grant)
    }

    /// For what has been checked before.
    pub fn read(signed: Signed) -> Result<Rc<Self>> {
        #[derive(Deserialize)]
        struct Tagged {
            kind: String,
        }

        let text = signed.text();
        let statement = match json::parse::<Tagged>(text)?.kind.as_str() {
            "endorsement" => Statement::Endorsement(json::parse(text)?),
            "agent-certificate" => Statement::Certificate(json::parse(text)?),
            "member-revocation" => Statement::Revocation(json::parse(text)?),
            "amendment" => {
                let amendment: Amendment = json::parse(text)?;
                let terms = json::parse_object(amendment.terms.get())?;
                Statement::Amendment(amendment, Box::new(terms))
            }
            "kept-acts" => Statement::KeptActs(json::parse(text)?),
            "key-rotation" | "key-revocation" => Statement::KeyChange(json::parse(text)?),
            "key-record" => Statement::KeyRecord(json::parse(text)?),
            "key-attestation" => Statement::Attestation(json::parse(text)?),
            "federation" => Statement::Federation(json::parse(text)?),
            "introduction" => Statement::Introduction(json::parse(text)?),
            _ => return Err(Error::invalid("this node does not take records of that kind; it may need an upgrade")),
        };
        let (issuer, subject, mesh, published) = match &statement {
            Statement::Endorsement(it) => (it.endorser, Some(it.identity.id()), Some(it.mesh), it.published),
            Statement::Certificate(it) => (it.operator, None, Some(it.mesh), it.published),
            Statement::Revocation(it) => {
                (it.revoker, it.agent.is_none().then_some(it.operator), Some(it.mesh), it.published)
            }
            Statement::Amendment(it, _) => (it.founder, None, Some(it.mesh), it.published),
            Statement::KeptActs(it) => (it.operator, None, None, Timestamp(0)),
            Statement::KeyChange(it) => (it.agent_id, None, None, it.published.0),
            Statement::KeyRecord(it) => (it.agent_id, None, None, it.published.0),
            Statement::Attestation(it) => (it.attester.agent_id, Some(it.subject.agent_id), None, it.published.0),
            Statement::Federation(it) => (it.operator, None, Some(it.mesh), it.published),
            Statement::Introduction(it) => (it.operator, None, Some(it.mesh), Timestamp(0)),
        };
        Ok(Rc::new(Self { signed, statement, issuer, subject, mesh, published }))
    }

    pub fn hash(&self) -> Hash {
        self.signed.hash()
    }

    pub fn signer(&self) -> PublicKey {
        self.signed.signer()
    }

    /// Whether it is of a kind that an operator's key signs, and that a list of kept acts can name.
    pub fn is_act(&self) -> bool {
        !matches!(
            self.statement,
            Statement::KeptActs(_) | Statement::KeyChange(_) | Statement::KeyRecord(_) | Statement::Introduction(_)
        )
    }

    /// The identities that it makes known.
    pub fn identities(&self) -> &[IdentityDocument] {
        match &self.statement {
            Statement::Endorsement(it) => std::slice::from_ref(&it.identity),
            Statement::Amendment(_, terms) => &terms.founders,
            _ => &[],
        }
    }

    /// Of its list of kept acts.
    pub fn pages(&self) -> &[Hash] {
        match &self.statement {
            Statement::Revocation(it) => &it.keeps,
            Statement::Amendment(_, terms) => &terms.keeps,
            Statement::KeyChange(it) => &it.keeps,
            _ => &[],
        }
    }

    pub fn as_key_change(&self) -> Option<&KeyChange> {
        if let Statement::KeyChange(it) = &self.statement { Some(it) } else { None }
    }

    pub fn as_certificate(&self) -> Option<&Certificate> {
        if let Statement::Certificate(it) = &self.statement { Some(it) } else { None }
    }

    pub fn as_revocation(&self) -> Option<&Revocation> {
        if let Statement::Revocation(it) = &self.statement { Some(it) } else { None }
    }

    /// Says whether this is a revocation that takes the place of the other one.
    pub fn replaces(&self, other: &Self) -> bool {
        self.as_revocation().is_some_and(|revocation| revocation.replaces.contains(&other.hash()))
    }

    pub fn is_amendment(&self) -> bool {
        matches!(self.statement, Statement::Amendment(..))
    }

    pub fn is_introduction(&self) -> bool {
        matches!(self.statement, Statement::Introduction(_))
    }

    pub fn is_endorsement(&self) -> bool {
        matches!(self.statement, Statement::Endorsement(_))
    }
}
