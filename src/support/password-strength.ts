// What is asked of a password when it is set. Logging in asks nothing, so that a new minimum locks nobody out.

import { invalid } from "./errors.js";
import { aboutField } from "./sentence.js";

const ADVISED_LENGTH = 12;
const ADVISED_VARIETY = 5;

/** In the form that is hashed, so that an accent or an emoji counts once however it was typed. */
function charactersOf(password: string): string[] {
  return [...password.normalize("NFC")];
}

/** `field` is what the refusal calls the password. */
export function assertLongEnough(password: string, minPasswordLength: number, field: string): void {
  if (charactersOf(password).length < minPasswordLength)
    throw invalid(
      aboutField(field, `must have at least ${minPasswordLength} characters (minPasswordLength)`),
    );
}

/** It catches only the plainest cases, so its silence does not mean that a password is strong. */
export function passwordWarning(password: string, field: string): string | undefined {
  const characters = charactersOf(password);
  if (characters.length >= ADVISED_LENGTH && new Set(characters).size >= ADVISED_VARIETY) return undefined;
  return `${field} is weak; use at least ${ADVISED_LENGTH} varied characters`;
}
