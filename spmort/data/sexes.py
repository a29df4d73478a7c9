"""The usual spellings of sex."""
# ruff: noqa: RUF001

from collections.abc import Collection

from spmort.data.headers import plain
from spmort.errors import DataError

SEXES = ("female", "male", "total")

_SPELLINGS = {
    "female": "f|w|k|v|fmle|female|females|fem|woman|women|girl|girls|kobiety|zeny|femme|femmes|feminin|frau|frauen|"
    "weiblich|kvinna|kvinnor|kvinner|kvinder|mujer|mujeres|mulher|mulheres|feminino|femenino|femmine|donne|vrouwen|"
    "naiset|konur|zene|zenske|zenski|zenska|nok|femei|moterys|sievietes|naised|kadın|kadin|dones|femminile|perempuan|"
    "женщины|женскии|жінки|жени|γυναικεσ|θηλεισ|女|女性|女子|여자|여성|اناث|انثى|נשים",
    "male": "m|h|mle|male|males|man|men|boy|boys|mezczyzni|muzi|homme|hommes|masculin|mann|manner|mannlich|menn|mænd|"
    "hombre|hombres|homem|homens|masculino|maschi|uomini|mannen|miehet|karlar|muskarci|muski|moski|muske|ferfi|ferfiak|"
    "barbati|vyrai|viriesi|mehed|erkek|homes|varon|varones|maschile|laki laki|мужчины|мужскои|чоловіки|мъже|ανδρεσ|"
    "αρρενεσ|男|男性|男子|남자|남성|ذكور|ذكر|גברים",
    "total": "t|b|p|hm|mf|1 2|btsx|male and female|females and males|bada konen|i alt|both sexes combined|"
    "all genders|both genders|total|totals|totalt|tot|all|both|both sexes|all sexes|persons|person|all persons|"
    "people|all people|combined|men and women|males and females|insgesamt|ensemble|ambos sexos|totale|totaal|"
    "celkem|spolu|ogołem|osszesen|ukupno|skupaj|toplam|yhteensa|всего|оба пола|общо|συνολο|総数|合计|男女計",
}
_SEX = {plain(word): sex for sex, words in _SPELLINGS.items() for word in words.split("|")}


def sex_of(label: str, among: Collection[str] = ()) -> str | None:
    """The sex that `label` spells, given the other labels of its column.

    >>> sex_of("M", ["M", "F"]), sex_of("M", ["H", "M"]), sex_of("2", ["1", "2"]), sex_of("1", ["0", "1"])
    ('male', 'female', 'female', None)
    """
    word, (initial, _, name) = plain(label), label.partition(":")
    if name and _SEX.get(plain(initial)) == _SEX.get(plain(name), ""):  # SDMX may give the code, and then its label.
        return _SEX[plain(name)]
    if word == "m" and "h" in map(plain, among):
        return "female"  # hombres and mujeres, homens and mulheres
    if word in ("n", "z", "no") and {"m", "ferfi"} & set(map(plain, among)) and not {"f", "w"} & set(map(plain, among)):
        return "female"  # nainen, žena and nő
    code, codes = label.removesuffix(".0"), {other.removesuffix(".0") for other in among}
    if code in ("1", "2") and ("2" in codes or codes == {"1"}):
        return "male" if code == "1" else "female"  # ISO 5218
    return _SEX.get(word) or _SEX.get(word.lstrip("0123456789 "))


def chosen_sex(sex: object) -> str | None:
    """The option `sex` as one of `SEXES`, or None."""
    if sex is None:
        return None
    if (known := sex_of(str(sex))) is None:
        raise DataError(f"Unknown sex {sex!r}. Choose 'female', 'male' or 'total'.")
    return known
