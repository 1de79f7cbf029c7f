// Checks the mask against what real encoders make of a text that holds a secret.

import { expect } from "vitest";
import { Mask } from "../../src/gateway/masking.js";

/** Like the keys of OpenAI, of AWS and of Entra, and like a password. */
export const SECRETS = [
  "sk-proj-Zx81_kQv7-Lm3TbA9wYc4HnR6uJd2PeF5sGi0oKaX8qVzN1yBtC7hMjW3rUlD9fSgE4pIoO6",
  "wJalrXUtnFEMI/K7MDENG+bPxRfiCY/q0Zs8Lk3Vd=",
  "Ab3~dE6.gH9_jK2-mN5~~~pQ8",
  `p&ss "w<o>rd' \\n%41+?>?>?!(1)`,
];

/** The secret at each alignment of base64, and across the end of its first line. */
export const textsWith = (secret) =>
  [45, 46, 47].map((length) => `${"key ".repeat(12).slice(0, length)}${secret} is wrong`);

/** The mask must hide one stretch that is long enough for the secret, whether the echo comes whole or byte by byte. */
export function expectMasked(secret, echo) {
  const mask = new Mask([secret], () => {});
  const whole = mask.text(echo);
  expect(whole.match(/\*+/g), echo).toEqual([expect.stringMatching(`.{${secret.length}}`)]);
  const filter = mask.filter();
  const pieces = Array.from(Buffer.from(echo), (byte) => filter.push(Uint8Array.of(byte)));
  expect(Buffer.concat([...pieces, filter.end()]).toString()).toBe(whole);
  return whole;
}
