#!/usr/bin/env bash
# Installs the Debian packages that the integration tests drive. Where it cannot, those tests are skipped and say so.
missing=()
for pair in chromium:chromium promtool:prometheus curl:curl java:default-jre-headless mvn:maven pg_ctlcluster:postgresql /usr/sbin/pgbouncer:pgbouncer wrk:wrk; do
  command -v "${pair%%:*}" > /dev/null || missing+=("${pair##*:}")
done
if [ ${#missing[@]} -gt 0 ] && [ "$(id -u)" = 0 ] && command -v apt-get > /dev/null; then
  apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" fonts-dejavu-core > /dev/null
fi
