# The host's sound cards. Apart, because a container that names /dev/snd cannot start without it.
# MICPICK_DEVICE=USB docker compose -f docker/compose.yaml -f docker/compose.sound.yaml up
services:
  micpick:
    command: [serve, --host, 0.0.0.0, --tls-self-signed, --device, "${MICPICK_DEVICE:-default}"]
    devices: ["/dev/snd:/dev/snd"]
    group_add: [audio]
