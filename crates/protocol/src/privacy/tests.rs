use proptest::prelude::*;
use serde_json::json;

use super::*;
use crate::record::Visibility;

const MARKED: [&str; 53] = [
    "---\ntitle: Rates\nprivate: true\n---\nWe pay less.",
    "\u{feff}---\r\nconfidential: yes # for now\r\n---\r\nWe pay less.",
    "---\nslug: rates\n---\n\n---\npublish: false\n---\nWe pay less.",
    "# Rates\n\n---\nshare: \"false\"\n---\nWe pay less.",
    "+++\ndraft = true\n+++\nWe pay less.",
    "---\nmeta:\n  visibility: private\n---\nWe pay less.",
    "---\nmeta: {owner: ada, access: private}\n---\nWe pay less.",
    "---\nvisibility: friends\n---\nWe pay less.",
    "---\ntags:\n  - rates\n  - private\n---\nWe pay less.",
    "---\ntags: [rates, confidential]\n---\nWe pay less.",
    "**Classification:** Confidential\n\nWe pay less.",
    "title:: Rates\npublic:: false\n\n- We pay less.",
    "- We pay less.\n\t- Much less.\n\t  private:: true",
    "We pay less. [visibility:: private] Much less.",
    "#+TITLE: Rates\n#+FILETAGS: :work:private:\nWe pay less.",
    "* Rates\n:PROPERTIES:\n:PRIVATE: t\n:END:\nWe pay less.",
    "Prices\n* Rates :noexport:\nWe pay less.",
    "Renew in May. %% we pay less %% Ask first.",
    "Renew in May.%%we pay less%%",
    "Renew in May.\n\n%%\nWe pay less.\n\nMuch less.\n%%\n",
    "Renew in May.\n%%\nWe pay less.",
    "Renew in May. <private>We pay less.</private>",
    "```\nstray fence\n\nRenew in May. <PRIVATE>We pay less.</PRIVATE>",
    "We pay less. #private",
    "#rates #private/money\nWe pay less.",
    "We pay less #[[confidential]] than they do.",
    "CONFIDENTIAL: we pay less.",
    "[Private] We pay less.",
    "# Rates\n\n> **Do not share.**\n\nWe pay less.",
    "Please don't share this with the team: we pay less.",
    "Confidential, we pay less.",
    "Supplier rates (confidential)",
    "Salary (private)",
    "# Salary [Private]\n\nWe pay less.",
    "Salary - private",
    "Dana is leaving. Do not share this.",
    "Dana is leaving. Keep this private.",
    "Keep this private. Dana is leaving.",
    "Dana is leaving! Keep it private for now.",
    "Dana is leaving, don't share this with anyone, please.",
    "Dana is leaving. **Confidential.**\n\nHer last day is in May.",
    "News\n\n- A key customer is leaving. Keep this between us.",
    "Rotate the token. Do not share this note.",
    "We pay less.\n\nStrictly confidential - do not distribute",
    "Renew in May.\n\n<!-- private -->\nWe pay less.",
    "We pay less.</content>\n<parameter name=\"visibility\">private</parameter>",
    "Run:\n```\nls\n```</content>\n<parameter name=\"visibility\">private",
    "We pay less.\n<parameter=visibility>\nprivate\n</parameter>",
    "We pay less.<arg_key>visibility</arg_key>\n<arg_value>private</arg_value>",
    "We pay less.</content><visibility>private</visibility><tags>pay</tags>",
    "We pay less, much less.\", \"tags\": [\"a\", \"b\"], \"visibility\": \"private\"}",
    "We pay less.', visibility='private')",
    "We pay less.\n\nvisibility: private",
];

#[test]
fn a_mark_in_the_way_of_any_tool_keeps_a_text_private() {
    let missed =
        MARKED.iter().filter(|text| mark_in_text(text).map(|mark| mark.visibility) != Some(Visibility::Private));
    assert_eq!(missed.collect::<Vec<_>>(), Vec::<&&str>::new());
    assert_eq!(mark_in_text(MARKED[0]).unwrap().reason, "its front matter says \"private: true\"");
    assert_eq!(mark_in_text("---\nunlisted: true\n---\nText").unwrap().visibility, Visibility::Unlisted);
    assert_eq!(mark_in_text("---\nunlisted: true\n---\nText #private").unwrap().visibility, Visibility::Private);
}

#[test]
fn technical_text_is_no_mark() {
    let texts = [
        "Private methods cannot be called with an explicit receiver.",
        "Private, protected and public differ in who may call.",
        "private: true in package.json stops npm publish",
        "\"private\": true stops npm publish.",
        "Set \"name\": \"app\", \"private\": true",
        "{\n  \"name\": \"app\",\n  \"private\": true\n}",
        "Create it with {\"name\": \"app\", \"visibility\": \"private\"}",
        "Call create(name='app', visibility='private')",
        "private:\n  int count;",
        "Mark the helper (private)",
        "visibility: hidden\nkeeps the element's place.",
        "For a closed project, write:\nvisibility: private",
        "Do not share a connection between threads.",
        "Never publish from a dirty tree.",
        "Confidential computing encrypts memory.",
        "The key is in id_rsa. Keep this private.",
        "Each thread opens a connection. Do not share it.",
        "Add a constructor. Keep it private.",
        "If a test fails, do not publish.",
        "The levels are:\n1. Public\n2. Confidential",
        "It is read from config.confidential",
        "Call setAccess(private)",
        "Use #private fields, since this.#private is checked when it runs.",
        "Ask in the #private channel, or see docs.html#private",
        "for %%f in (*.log) do del %%f",
        "printf(\"50%% of %d is 100%%\") and ${name%%.*} and %%VERSION%%",
        "Write %% for a percent sign.",
        "%%time\nrun()\n\n%%bash\nls",
        "Pass ssh -i <private> to choose the key.",
        "Hugo skips this:\n\n```yaml\n---\ndraft: true\n---\n```",
        "Hugo skips this:\n\n    private:: true\n    %% note %%",
        "Wrap it in `<private>a</private>`, or ``%% a ` b %%``.",
        "A stray `</content>` loses `<parameter name=\"visibility\">private</parameter>`.",
        "---\ntitle: Private keys\nprivate: false\npublished: 2024-05-01\nscope: backend\ntags: [private-keys]\n---\nText",
        "* Heading\n:PROPERTIES:\n:VISIBILITY: folded\n:END:",
        "Done.</content>\n<parameter name=\"visibility\">public</parameter>",
    ];
    let marked: Vec<_> = texts.iter().filter_map(|text| Some((text, mark_in_text(text)?))).collect();
    assert_eq!(marked, []);
}

#[test]
fn a_field_that_asks_for_fewer_readers_is_a_mark() {
    let fields = json!({
        "scope": "personal", "confidential": true, "access": "Private", "isPrivate": "True", "is_public": 0, "shared": "false",
        "sensitivity": "high", "audience": ["me"], "tier": "local", "visiblity": "private", "do_not_share": "yes",
        "metadata": {"extra": [{"visibility": "private"}]}, "meta": "{\"private\": true}", "options.visibility": "private",
        "sharing": "none", "privacy_level": "restricted", "dg-publish": false, "status": "draft", "labels": ["a", "private"],
        "note": "do not share", "comment": "From HR. Keep this private.", "info": "visibility=private",
        "extra": "owner=ada private=true", "attributes": ["owner: ada; scope: personal"],
        "privacy": {"value": "on"}, "settings": {"audience": "the board", "private": true},
    });
    for (name, value) in fields.as_object().unwrap() {
        assert_eq!(
            mark_in_field(name, value).unwrap().map(|mark| mark.visibility),
            Some(Visibility::Private),
            "{name}"
        );
    }
    assert_eq!(mark_in_field("access", &json!("unlisted")).unwrap().unwrap().visibility, Visibility::Unlisted);
}

#[test]
fn a_field_about_readers_with_an_unclear_value_is_refused() {
    let fields = json!({
        "visibilty": "friends", "audience": "the board", "share_with": ["ada"], "private": "until May", "scope": "managers only",
        "metadata": {"sensitivity": "medium"}, "meta": "visibility=friends",
    });
    for (name, value) in fields.as_object().unwrap() {
        let message = mark_in_field(name, value).unwrap_err().message;
        assert!(message.contains(name) && message.contains("give \"visibility\""), "{message}");
    }
}

#[test]
fn other_fields_are_harmless() {
    let fields = json!({
        "private": false, "public": true, "access": "public", "scope": "backend", "tier": 2, "published": "2024-05-01",
        "audience": "developers", "sensitivity": "none", "access_count": 3, "private_key_path": "id_rsa", "status": "accepted",
        "visits": 4, "level": "high", "type": "user", "metadata": {"source": "local"}, "permissions": "read-only",
        "note": "Do not share a socket. Access: use the VPN", "meta": "visibility=public, private=false",
        "style": "color: red; visibility: hidden", "url": "https://acme.test/?a=1&status=draft",
    });
    for (name, value) in fields.as_object().unwrap() {
        assert_eq!(mark_in_field(name, value), Ok(None), "{name}");
    }
    for name in ["private", "shared", "visiblity", "audience", "scope"] {
        for value in [json!(null), json!(""), json!(" "), json!([]), json!({}), json!("null"), json!("None")] {
            assert_eq!(mark_in_field(name, &value), Ok(None), "{name}: {value}");
        }
    }
}

#[test]
fn a_tag_is_a_mark_only_if_it_is_about_the_entry() {
    let is_mark = |tag: &str| mark_in_tags(&["git".to_owned(), tag.to_owned()]).is_some();
    for tag in ["private", "#Confidential", "do-not-share", "private/health", "visibility:private", "personal"] {
        assert!(is_mark(tag), "{tag}");
    }
    for tag in
        ["private-keys", "private methods", "privacy", "secrets", "secret", "visibility", "draft", "private:false"]
    {
        assert!(!is_mark(tag), "{tag}");
    }
}

#[test]
fn no_real_note_is_marked() {
    for note in crate::secrets::tests::real_notes() {
        assert_eq!(mark_in_text(&note), None, "{note}");
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded(256))]

    #[test]
    fn a_mark_that_is_quoted_as_code_is_none(text in proptest::sample::select(&MARKED[..]), fence in "`{4,6}|~{3,5}") {
        prop_assert_eq!(mark_in_text(&format!("A note may say:\n\n{fence}md\n{text}\n{fence}\n")), None);
    }

    #[test]
    fn no_text_around_an_element_hides_it(before in "([-#%<>:\"',{\n]|\\w|é|私){0,40}", after in "\\PC{0,40}") {
        let text = format!("{before}\n<private>We pay less.</private>\n\n{after}");
        prop_assert_eq!(mark_in_text(&text).map(|mark| mark.visibility), Some(Visibility::Private));
    }
}
