/** `residualauth/stats`: the tests and intervals that reports use. */
export { bootstrap, pairAccuracy, wilson } from "./estimates.ts";
export { fisher, holm, mcnemar, signFlip } from "./significance.ts";
