/** What a log holds. This joins the two products by type alone, so it loads neither. */

import type { RunRecord } from "./benchmark/run-records.ts";
import type { Entry, PolicyRecord } from "./ledger/entry.ts";
import type { RequestRecord } from "./ledger/requests.ts";
import type { TokenRecord } from "./tokens.ts";

export type LogRecord = PolicyRecord | Entry | RunRecord | TokenRecord | RequestRecord;
