// Spells text in lower-case ASCII letters, digits and hyphens.

// Letters and signs that Unicode does not decompose into ASCII. Each is followed by its spelling, if it has one.
const SPELLINGS = new Map(
  [
    "ßss æae œoe øo đd ðd þth łl ħh ıi ŋng ŧt ĸk €eur £ps ¥y ¢c ×x ©-c- ®-r- °deg µu",
    "αa βb γg δd εe ζz ηe θth ιi κk λl μm νn ξks οo πp ρr σs ςs τt υu φph χkh ψps ωo",
    "аa бb вv гg дd еe ёio жzh зz иi йi кk лl мm нn оo пp рr сs тt уu фf хkh цts чch шsh щshch ыy эe юiu яia",
    "єie іi їyi ґg ђdj јj љlj њnj ћtsh џdzh ѓgj ќkj ѕdz ъ ь",
  ]
    .flatMap((row) => row.split(" "))
    .map((entry) => [entry.charAt(0), entry.slice(1)]),
);

export function slugify(text: string): string {
  return text
    .replace(/\P{ASCII}/gu, spell)
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, "-")
    .replace(/^-|-$/g, "");
}

function spell(character: string): string {
  const lower = character.toLowerCase();
  const parts = lower.normalize("NFKD").replace(/\p{M}/gu, "");
  return SPELLINGS.get(lower) ?? Array.from(parts, (part) => SPELLINGS.get(part) ?? part).join("");
}
