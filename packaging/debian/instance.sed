# Makes the template unit, redis-sentinel@.service, from the plain one.
s|^Description=.*|& (%i)|
s|/etc/redis/sentinel.conf|/etc/redis/sentinel-%i.conf|
s|^RuntimeDirectory=.*|&-%i|
/^Alias=/d
