//! The fuzz target for analyzers.
//!
//! Random bytes would hardly ever spell a word that a stemmer has a rule for. So each byte chooses
//! a letter, a stem or an affix of the analyzer's own language.

use std::sync::{Arc, LazyLock};

use tillite::text::{Analyzer, Purpose, Tokens};

/// What may stand in the text of any language: separators, marks, and characters that fold to
/// several.
const COMMON_PIECES: &str = " | | |\n|'|’|-|1|\u{301}|\u{308}|\u{ad}|\u{200d}|ﬁ|½|İ|\x1b[1m";
const LATIN_LETTERS: &str = "abcdefghijklmnopqrstuvwxyz";

/// Further letters, and affixes and stems, for the analyzer called `name`.
fn language(name: &str) -> (&'static str, &'static str) {
    match name {
        "arabic" => (
            "ابتثجحخدذرزسشصضطظعغفقكلمنهويءآأؤإئةىـَُِّْ",
            "ال وال بال كال لل فس است يست ها هم هن هما كم كما نا ني ات ان ون ين وا تم تما تمو كتب",
        ),
        "danish" => (
            "æøå",
            "hed heden ethed erende erne ernes ene ens eret et ig lig elig els løst igst gd dt kt",
        ),
        "dutch" => (
            "äëïöüáéè",
            "heden heid en ene se end ing ig lijk baar bar gem kk dd tt aa ee oo uu ij",
        ),
        "english" => (
            "é",
            "'s sses ied ies eed eedly ed ing ingly at bl iz ational tional ization fulness ousli biliti ogi li \
             alize icate ative ement ion gener commun arsen sky",
        ),
        "finnish" => (
            "äöå",
            "kin kaan kään ko han hän pa sti si ni nsa mme nne an än en hin siin seen den tten ssa stä lla ltä lle \
             ksi ine mpi impi mma eja tta",
        ),
        "french" => (
            "âàçëéêèïîôûù",
            "ance ique isme atrice ation logie usion ence ement ité if ive eaux aux euse issement amment emment \
             ment issaient irent èrent erions assent ière ion gu qu enn ell par col",
        ),
        "german" => (
            "äöüß",
            "em ern er en es est st end ung ig ik isch lich heit keit niss",
        ),
        "greek" => (
            "αβγδεζηθικλμνξοπρσςτυφχψωάέήίόύώϊϋΐ",
            "αν θ παρακαλ τιθ συν φορ καθ ετε έτε ησετε ισα ισε ιζα ιζετε ωθηκα ιστος ισμος ακι ιτσα ιδιο ισκος \
             αδες εδων ουδες εως ια ικο αμε αγαμε ανε οντας ομαστε εστε ηκα ουσα αγα ηστε ουνε ουμε ματα οτερ ος",
        ),
        "hungarian" => (
            "áéíóöőúüű",
            "al el ba be ra nak nek val tól ról ból hoz nál ig ért ként képp án én astul stül ké éi unk jük ája \
             aim jaitok eik ák ök cs ccs ssz dzs",
        ),
        "italian" => (
            "àèìòùáé",
            "gliela sene mela ci ando endo ar er ir anza ismo abile atrice azione logia uzione enza amento amente \
             ità ivo erebbero assimo iscono qu ch gh",
        ),
        "norwegian" => (
            "æøå",
            "hetene hetens heter endes ande ede ane ene erte ert ast leg elig eig lov slov dt vt",
        ),
        "portuguese" => (
            "áâãçéêíóôõú",
            "eza ismo ável amento adora ação ações logia ução ência amente mente idade iva ira aríamos ássemos \
             eram indo ão gu ci",
        ),
        "romanian" => (
            "ăâîșțşţ",
            "ul ului aua ele elor iile ilor atei aţie ația abilitate ivitate icator iţiune ător ism ist oasă iune \
             ează eşte aserăţi seră ând",
        ),
        "russian" => (
            "абвгдеёжзийклмнопрстуфхцчшщъыьэюя",
            "вшись ившись ыми ого ему ая ющ ивш нн ся сь ете ешь уйте ует иями ами ией ость ост ейше",
        ),
        "spanish" => (
            "áéíóúüñ",
            "selos sela me nos iéndo ándo ár ér yendo anza ismo amiento ación logía ución encia amente mente idad \
             ivo yeron aríamos iésemos éis gu",
        ),
        "swedish" => (
            "åäö",
            "heterna hetens anden arnas ornas erna ande aste ade ern lig els löst fullt dd gt nn",
        ),
        "tamil" => (
            "அஆஇஈஉஊஎஏஐஒஓகஙசஞடணதநபமயரலவழளறனாிீுூெேைொோ்",
            "கள் ங்கள் ற்கள் ட்கள் ந்த் த்த் க்க் ட்ட் உம் ும் இல் ில் ின் ால் ுக்கு ுடன் ிடம் ோடு ிருந்து கிற் கின்ற் \
             ேன் ார் ான் படு பட்ட கொண்ட வோ வு",
        ),
        "turkish" => (
            "çğıöşüIİ",
            "lar ler ları leri ım im ın nin ya ye da te nda dan ndan yla ki nca yım sın ız sınız dır casına ydı ysa \
             miş yken mız niz sı ad soyad",
        ),
        _ => (
            "éßÆйїあがｶﾞ我한\u{1100}\u{1161}ไม้काशָ👍🏽™ﷺ\u{e000}𐐀\0\t",
            "spin_lock O'Neil \x1b[31 \u{200b}",
        ),
    }
}

struct Subject {
    analyzer: Arc<dyn Analyzer>,
    pieces: Vec<&'static str>,
}

static SUBJECTS: LazyLock<Vec<Subject>> = LazyLock::new(|| {
    let subject = |name| {
        let (letters, affixes) = language(name);
        let mut pieces: Vec<_> = COMMON_PIECES.split('|').chain(affixes.split(' ')).collect();
        pieces.extend(letters.split_inclusive(|_| true));
        if !["arabic", "greek", "russian", "tamil"].contains(&name) {
            pieces.extend(LATIN_LETTERS.split_inclusive(|_| true));
        }
        Subject {
            analyzer: tillite::text::analyzer(name).unwrap(),
            pieces,
        }
    };
    tillite::text::analyzer_names().map(subject).collect()
});

/// The first byte chooses the analyzer. If it is 220 or more, the other bytes are the text as it
/// is.
pub fn analyzer(data: &[u8]) {
    const FIRST_RAW_CHOICE: u8 = 220;
    let Some((&choice, rest)) = data.split_first() else {
        return;
    };
    let Subject { analyzer, pieces } = &SUBJECTS[usize::from(choice) % SUBJECTS.len()];
    let text: String = match choice {
        FIRST_RAW_CHOICE.. => String::from_utf8_lossy(rest).into(),
        _ => rest
            .iter()
            .map(|&byte| pieces[usize::from(byte) % pieces.len()])
            .collect(),
    };

    let mut tokens = Tokens::default();
    for purpose in [Purpose::Document, Purpose::Query, Purpose::Partial] {
        tokens.fill(&**analyzer, &text, purpose);
        assert!(
            tokens.iter().is_sorted_by_key(|(_, position, _)| position),
            "{text:?}"
        );
        for (term, _, source) in tokens.iter() {
            assert!(
                !term.is_empty() && text.get(source).is_some_and(|word| !word.is_empty()),
                "{text:?}"
            );
        }
    }
    if analyzer.can_split_at_whitespace() {
        let cut = text.rfind(|c: char| c.is_ascii_whitespace()).unwrap_or(0);
        assert_eq!(
            terms(&**analyzer, &[&text[..cut], &text[cut..]]),
            terms(&**analyzer, &[&text]),
            "{text:?}"
        );
    }
}

/// The terms of a text that is analyzed in these pieces, each with the bytes that it came from.
fn terms(analyzer: &dyn Analyzer, pieces: &[&str]) -> Vec<(Vec<u8>, String)> {
    let mut tokens = Tokens::default();
    let mut terms = Vec::new();
    for piece in pieces {
        tokens.fill(analyzer, piece, Purpose::Document);
        terms.extend(
            tokens
                .iter()
                .map(|(term, _, source)| (term.into(), piece[source].into())),
        );
    }
    terms
}
