// A refusal's words, with the request's fields that they speak of. So a program can put its own name for a field in
// the right place, without reading the words.

export interface Mention {
  /** A header's name, or the path to a field without the places in lists, such as `accessRule.deny`. */
  readonly field: string;
  /** Where its words are in the text. */
  readonly start: number;
  readonly end: number;
}

export interface Sentence {
  /** Named so that a `TaperError` is a sentence too. */
  readonly message: string;
  readonly mentions: readonly Mention[];
}

export type Words = string | Sentence;

export function field(name: string, words: string = name): Sentence {
  return { message: words, mentions: [{ field: name, start: 0, end: words.length }] };
}

/** A tag for templates, which keeps track of the fields in their parts. */
export function sentence(texts: TemplateStringsArray, ...parts: readonly (Words | number)[]): Sentence {
  let message = texts[0] ?? "";
  const mentions: Mention[] = [];
  for (const [index, part] of parts.entries()) {
    const [said, offset] = [
      typeof part === "object" ? part : { message: part, mentions: [] },
      message.length,
    ];
    for (const { field, start, end } of said.mentions)
      mentions.push({ field, start: start + offset, end: end + offset });
    message += `${said.message}${texts[index + 1]}`;
  }
  return { message, mentions };
}

/** The usual form of a complaint: `name: complaint`. */
export function aboutField(name: string, complaint: Words): Sentence {
  return sentence`${field(name)}: ${complaint}`;
}
