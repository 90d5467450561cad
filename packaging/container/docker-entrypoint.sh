#!/bin/sh
# Flags are for the server. Anything else is a command, such as `memcached -m 64` or `larderctl`.
case ${1:--} in
  -*) exec larder "$@" ;;
  *) exec "$@" ;;
esac
