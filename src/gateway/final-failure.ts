import { TaperError } from "../support/errors.js";

/** The upstream has had the request, and another try would cost as much and end the same way. */
export class FinalFailure extends TaperError {}
